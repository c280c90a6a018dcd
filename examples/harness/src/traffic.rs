//! The record of where packets went, taken at the ports and hosts rather than from the monitor.
//! Without it, a network that carried nothing would pass for one with no violations.

#[derive(Debug, Default)]
pub(crate) struct Traffic {
    /// How many outcomes the example checked by its own means.
    pub checks: usize,
    /// What the reader is told.
    pub notes: Vec<String>,
    /// What went otherwise than it must in this case.
    pub surprises: Vec<String>,
    /// How many frames were compared with what a correct application does.
    pub frames: usize,
    /// Those that differed.
    pub astray: Vec<String>,
}

impl Traffic {
    pub fn lines(&self) -> Vec<String> {
        let frames = (self.frames > 0).then(|| {
            format!(
                "{} of {} frames went as they should",
                self.frames - self.astray.len(),
                self.frames
            )
        });
        self.notes.iter().cloned().chain(frames).collect()
    }

    /// A bug may send frames astray, but a correct application may not.
    pub fn faults(&self, is_correct: bool) -> Vec<String> {
        let mut faults = self.surprises.clone();
        if is_correct {
            faults.extend_from_slice(&self.astray);
        }
        if self.checks + self.frames == 0 {
            faults.push("no traffic was checked".into());
        }
        faults
    }
}
