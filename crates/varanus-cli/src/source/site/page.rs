//! A site file's text, and messages that point into it.

use std::io;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::source::Rejected;
use crate::terminal::{Brush, printable};

/// What is wrong, where, and perhaps what to do.
pub struct Fault {
    span: Range<usize>,
    message: String,
    help: Option<String>,
}

impl Fault {
    pub fn new(span: Range<usize>, message: impl Into<String>) -> Fault {
        Fault { span, message: message.into(), help: None }
    }

    pub fn help(self, help: impl Into<Option<String>>) -> Fault {
        Fault { help: help.into(), ..self }
    }
}

pub struct Page {
    pub name: String,
    pub text: String,
}

impl Page {
    pub fn line_of(&self, span: &Range<usize>) -> usize {
        1 + self.text[..self.text.floor_char_boundary(span.start)].matches('\n').count()
    }

    pub fn reject(&self, fault: &Fault) -> Rejected {
        Rejected(self.render(Level::ERROR, fault))
    }

    /// The message and its lines, followed by a blank one.
    pub fn render(&self, level: Level<'_>, fault: &Fault) -> String {
        let text = &self.text;
        let span =
            text.floor_char_boundary(fault.span.start)..text.ceil_char_boundary(fault.span.end);
        let snippet =
            Snippet::source(text).path(&self.name).annotation(AnnotationKind::Primary.span(span));
        let help = fault.help.as_deref().map(|help| Level::HELP.message(printable(help)));
        let group = Group::with_title(level.primary_title(printable(&fault.message)));
        let renderer = match Brush::of(&io::stderr()).coloured {
            true => Renderer::styled(),
            false => Renderer::plain(),
        };
        renderer.render(&[group.element(snippet).elements(help)]) + "\n\n"
    }
}
