//! A shell that is typed at, and whose output goes to a terminal.

use std::path::Path;

use crate::desk::{Desk, Running, VARANUS};
use crate::page::blocks;

const DONE: &str = "the-command-has-ended";

pub struct Session(Running);

impl Session {
    pub fn start(desk: &Desk) -> Session {
        // A build would be silent for longer than the session waits.
        varanus_sandbox::Build::Patched.prefix().unwrap();
        // The shell reads a pipe and not the terminal, so it has no prompt and no echo.
        let line = "exec script --quiet --command 'exec bash <&3' /dev/null 3<&0 </dev/null";
        let folder = Path::new(VARANUS).parent().unwrap().display();
        let mut shell = desk.program("sh", "-c");
        shell.arg(line).env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()));
        // Where `CI` is set, even a dumb terminal gets colour.
        shell.envs([("SHELL", "/bin/bash"), ("TERM", "dumb"), ("NO_COLOR", "1"), ("LC_ALL", "C")]);
        Session(Running::start(&mut shell))
    }

    /// Types a command, and waits until it has ended and the terminal shows this, in which `...`
    /// stands for anything. Blank lines do not count.
    #[track_caller]
    pub fn expect(&mut self, command: &str, shown: &str) {
        println!("$ {command}");
        self.0.send(format!("{command}\necho {DONE}\n").as_bytes());
        let shown: Vec<_> = shown.lines().filter(|line| !line.is_empty()).collect();
        let shown = shown.join("\n").replace("\n...\n", "...").replace("\n...", "...");
        let (mut lines, mut ended) = (Vec::new(), false);
        while !(ended && fits(&lines.join("\n"), &shown)) {
            let line = self.0.out.next().expect("the shell has ended");
            if line == DONE {
                ended = true;
            } else if !line.is_empty() {
                println!("{line}");
                lines.push(line);
            }
        }
    }

    /// Does so for each `$` line in a page's `console` blocks, and counts them.
    pub fn follow(&mut self, page: &str) -> usize {
        let examples: String = blocks(page, "console").collect();
        let examples = format!("\n{examples}");
        let steps = examples.split("\n$ ").skip(1);
        let steps = steps.map(|step| step.split_once('\n').unwrap_or((step, "")));
        steps.map(|(command, shown)| self.expect(command, shown)).count()
    }
}

fn fits(text: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else { return text == pattern };
    let rest = rest.trim_start_matches('\n');
    text.strip_prefix(start).is_some_and(|text| {
        (0..=text.len()).filter_map(|skip| text.get(skip..)).any(|text| fits(text, rest))
    })
}
