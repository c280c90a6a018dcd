//! `--follow` on a terminal: a row for each query, and the remarks on the chosen one.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;

use anyhow::{Context, Result};
use ratatui::crossterm::event::{self, KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders, Paragraph, Row, Table, TableState, Wrap};
use ratatui::{DefaultTerminal, Frame};

use super::figures::{Figures, HEADINGS, NEVER_STARTED, widths};
use super::{Answer, REACTION};
use crate::terminal::{Brush, counted, printable};

/// Lines for the remarks, with their border.
const REMARKS_HEIGHT: u16 = 7;
const PAGE: u16 = 10;

pub fn follow(target: &str, answers: &Receiver<Answer>, interrupted: &AtomicBool) -> Result<()> {
    let warning = match Brush::of(&io::stdout()).coloured {
        true => Style::new().bold().yellow(),
        false => Style::new().bold(),
    };
    let (target, table) = (printable(target), TableState::new());
    let mut screen = Screen { target, queries: Vec::new(), trouble: None, table, warning };
    screen.take(answers.recv()?);
    let outcome = ratatui::try_init()
        .and_then(|mut terminal| screen.run(&mut terminal, answers, interrupted));
    let restored = ratatui::try_restore();
    outcome.and(restored).context("cannot use the terminal")
}

struct Screen {
    target: String,
    queries: Vec<Figures>,
    /// Why those are out of date.
    trouble: Option<varanus_rt::Error>,
    table: TableState,
    warning: Style,
}

impl Screen {
    fn run(
        &mut self,
        terminal: &mut DefaultTerminal,
        answers: &Receiver<Answer>,
        interrupted: &AtomicBool,
    ) -> io::Result<()> {
        let mut has_changed = true;
        while !interrupted.load(Ordering::Relaxed) {
            if std::mem::take(&mut has_changed) {
                terminal.draw(|frame| self.draw(frame))?;
            }
            if event::poll(REACTION)? {
                if event::read()?.as_key_press_event().is_some_and(|key| self.press(key)) {
                    break;
                }
                has_changed = true;
            }
            if let Ok(answer) = answers.try_recv() {
                self.take(answer);
                has_changed = true;
            }
        }
        Ok(())
    }

    fn take(&mut self, answer: Answer) {
        self.trouble = answer.map(|queries| self.queries = queries).err();
    }

    /// Says whether to quit.
    fn press(&mut self, key: KeyEvent) -> bool {
        match key.code {
            KeyCode::Char('q' | 'Q') | KeyCode::Esc => return true,
            KeyCode::Char('c') => return key.modifiers.contains(KeyModifiers::CONTROL),
            KeyCode::Down | KeyCode::Char('j') => self.table.select_next(),
            KeyCode::Up | KeyCode::Char('k') => self.table.select_previous(),
            KeyCode::PageDown => self.table.scroll_down_by(PAGE),
            KeyCode::PageUp => self.table.scroll_up_by(PAGE),
            KeyCode::Home => self.table.select_first(),
            KeyCode::End => self.table.select_last(),
            _ => {}
        }
        false
    }

    fn draw(&mut self, frame: &mut Frame<'_>) {
        let heights = [Constraint::Length(1), Constraint::Fill(1), Constraint::Max(REMARKS_HEIGHT)];
        let [title, rows, remarks] = Layout::vertical(heights).areas(frame.area());
        let chosen = self.table.selected().unwrap_or(0).min(self.queries.len().saturating_sub(1));
        self.table.select(Some(chosen));
        frame.render_widget(self.title(), title);
        frame.render_stateful_widget(self.rows(rows.width), rows, &mut self.table);
        frame.render_widget(self.remarks(self.queries.get(chosen)), remarks);
    }

    fn title(&self) -> Line<'static> {
        if let Some(error) = &self.trouble {
            return Line::styled(format!("out of date: {error}"), self.warning);
        }
        let all = counted(self.queries.len() as u64, "query", "queries");
        let idle = self.queries.iter().filter(|query| query.never_started()).count();
        let marked = self.queries.iter().filter(|query| !query.warnings().is_empty()).count();
        format!("{}: {all}, {idle} {NEVER_STARTED}, {marked} with warnings (!)", self.target).into()
    }

    fn rows(&self, width: u16) -> Table<'static> {
        // On a narrow terminal the names need the room more than the count of packets does.
        let skipped = usize::from(width < 100);
        let row =
            |mark: &'static str, name: String, events: String, cells: [String; HEADINGS.len()]| {
                let figures =
                    cells.into_iter().skip(skipped).map(|it| Line::from(it).right_aligned());
                Row::new([mark.into(), name.into(), events.into()].into_iter().chain(figures))
            };
        let of_query = |query: &Figures| {
            let events = if query.never_started() { NEVER_STARTED.into() } else { query.funnel() };
            match query.warnings().is_empty() {
                true => row("", query.name(), events, query.cells()),
                false => row("!", query.name(), events, query.cells()).style(self.warning),
            }
        };
        let figures = widths(&self.queries).into_iter().skip(skipped);
        let figures = figures.map(|width| Constraint::Length(width as u16));
        let first = [Constraint::Length(1), Constraint::Fill(3), Constraint::Fill(2)];
        let header = row("", "QUERY".into(), "EVENTS".into(), HEADINGS.map(String::from));
        Table::new(self.queries.iter().map(of_query), first.into_iter().chain(figures))
            .header(header.style(Style::new().underlined()))
            .row_highlight_style(Style::new().reversed())
    }

    fn remarks(&self, query: Option<&Figures>) -> Paragraph<'static> {
        let warnings = query.into_iter().flat_map(Figures::warnings);
        let warnings = warnings.map(|line| Line::styled(line, self.warning));
        let details = query.into_iter().flat_map(Figures::details).map(Line::from);
        let border = Block::new()
            .borders(Borders::TOP)
            .title(query.map_or(String::new(), |query| format!(" {} ", query.name())))
            .title(Line::from(" arrows choose, q quits ").right_aligned());
        Paragraph::new(Vec::from_iter(warnings.chain(details)))
            .wrap(Wrap { trim: true })
            .block(border)
    }
}
