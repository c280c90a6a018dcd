//! Tokens to a parsed file. After an error, parsing goes on at the next observation.
//!
//! No word is reserved as an identifier: one is known by the `see` before it or the dot after it.
//! `cursor` steps through the tokens; `observation`, `predicate`, `constant` and `clauses` parse
//! those parts.

mod clauses;
mod constant;
mod cursor;
mod observation;
mod payload;
mod predicate;

use crate::diagnostic::quoted;
use crate::limits::{MAX_OBSERVATIONS, MAX_QUERIES};
use crate::syntax::{Clauses, File, Let, Query, Text};
use crate::token::{Kind, Tokens};
use crate::{Diagnostic, Diagnostics};
use constant::VALUE_WORDS;
use cursor::Parser;

type Parsed<T> = Result<T, Diagnostic>;

/// Words that could not be told from a `let` of the same name.
const KEYWORDS: [&str; 8] = ["see", "not", "until", "or", "in", "has", "let", "query"];

pub(crate) fn parse(tokens: &Tokens, diagnostics: &mut Diagnostics) -> File {
    let mut file = Parser::new(tokens, &tokens.file, diagnostics).file();
    file.docs = tokens.file_docs.iter().map(|span| tokens.text[span.range()].into()).collect();
    for setting in &tokens.overrides {
        file.overrides.extend(Parser::new(tokens, setting, diagnostics).binding(None));
    }
    file
}

impl Parser<'_> {
    fn file(&mut self) -> File {
        let mut file = File::default();
        self.lets(&mut file);
        if self.at_named_query() {
            self.named_queries(&mut file);
        } else {
            self.bare_query(&mut file);
        }
        file
    }

    fn lets(&mut self, file: &mut File) {
        while self.at("let") && !self.diagnostics.is_full() {
            let docs = self.docs();
            self.advance();
            file.lets.extend(self.binding(Some(";")).map(|binding| Let { docs, ..binding }));
        }
    }

    /// `NAME = VALUE`, then the terminator or else the end of the tokens.
    fn binding(&mut self, terminator: Option<&str>) -> Option<Let> {
        let mut name = None;
        let value = self.binding_parts(&mut name, terminator);
        let value = self.diagnostics.keep(value);
        if value.is_none() {
            self.skip_to_boundary();
            self.eat(";");
        }
        Some(Let { docs: Vec::new(), name: name?, value })
    }

    fn binding_parts(
        &mut self,
        name: &mut Option<Text>,
        terminator: Option<&str>,
    ) -> Parsed<crate::syntax::Constant> {
        let Text { text, span } = name.insert(self.name("a name")?);
        if KEYWORDS.iter().chain(&VALUE_WORDS).any(|word| word.eq_ignore_ascii_case(text)) {
            let message = format!("{} is a word of the language", quoted(text));
            return Err(Diagnostic::error(*span, message).help("give this `let` another name"));
        }
        self.expect("=")?;
        let value = self.constant()?;
        if self.at(",") {
            return Err(self.expected("one value").help("a list goes in brackets: `[1, 2]`"));
        }
        match terminator {
            Some(terminator) => self.expect(terminator).map(|_| value),
            None if self.at_end() => Ok(value),
            None => Err(self.expected("the end of the value")),
        }
    }

    fn bare_query(&mut self, file: &mut File) {
        let docs = self.docs();
        self.eat("query");
        let query = self.query(file, docs, None);
        file.queries.push(query);
        if self.at_named_query() {
            self.diagnostics.push(mixed_forms(self.span()));
        } else if !self.at_end() && !self.diagnostics.is_full() {
            self.diagnostics.push(self.expected("`see` or `not see`"));
        }
    }

    fn named_queries(&mut self, file: &mut File) {
        while !self.at_end() && !self.diagnostics.is_full() {
            if file.queries.len() == MAX_QUERIES {
                let message = format!("a file may hold at most {MAX_QUERIES} queries");
                return self.diagnostics.push(Diagnostic::error(self.span(), message));
            }
            if self.at("let") {
                self.late_lets(file);
            } else if self.at_named_query() {
                self.named_query(file);
            } else {
                let error = match self.at_observation() {
                    true => mixed_forms(self.span()),
                    false => self.expected("`query NAME { ... }`"),
                };
                self.diagnostics.push(error);
                self.skip_while(|parser| !parser.at_named_query());
            }
        }
    }

    fn named_query(&mut self, file: &mut File) {
        let docs = self.docs();
        self.advance();
        let opening = self.name("the query's name").and_then(|name| Ok((name, self.expect("{")?)));
        let (name, open) = self.diagnostics.keep(opening).unzip();
        if open.is_none() {
            self.skip_while(|parser| !parser.at_observation() && !parser.at_named_query());
        }
        let query = self.query(file, docs, name);
        file.queries.push(query);
        if !self.eat("}")
            && let Some(open) = open
        {
            self.diagnostics.push(self.expected("`}`").related(open, "to close this"));
        }
        self.eat(";");
    }

    fn query(&mut self, file: &mut File, docs: Vec<String>, name: Option<Text>) -> Query {
        let (mut observations, mut clauses) = (Vec::new(), Clauses::default());
        self.conditions = 0;
        while !self.diagnostics.is_full() {
            if self.at("let") {
                self.late_lets(file);
                continue;
            }
            if !observations.is_empty() && self.at_clause() {
                self.clause(&mut clauses);
            } else if observations.len() == MAX_OBSERVATIONS {
                let message = format!("a query may have at most {MAX_OBSERVATIONS} observations");
                self.diagnostics.push(Diagnostic::error(self.span(), message));
                self.skip_while(|parser| !parser.at_query_end());
                break;
            } else {
                self.forbid_earlier_clause(std::mem::take(&mut clauses));
                observations.push(self.observation());
            }
            while self.eat(";") {}
            if self.at_query_end() {
                break;
            }
        }
        Query { docs, name, observations, clauses }
    }

    fn forbid_earlier_clause(&mut self, Clauses { count, once }: Clauses) {
        let first = count.map(|it| (it.span, "count")).or(once.map(|it| (it.span, "report once")));
        if let Some((span, clause)) = first.filter(|_| self.at_observation()) {
            let message = format!("`{clause}` goes after the query's last observation");
            let error = Diagnostic::error(span, message).related(self.span(), "this comes later");
            self.diagnostics.push(error.help("it applies to what the whole sequence finds"));
        }
    }

    /// They are still read, so that their names cause no further errors.
    fn late_lets(&mut self, file: &mut File) {
        let error = Diagnostic::error(self.span(), "a `let` must come before every query");
        self.diagnostics.push(error.help("move it to the top"));
        self.lets(file);
    }

    /// Also true if the name or the brace is faulty, but not of the `query` before a bare query.
    fn at_named_query(&self) -> bool {
        let bare = ["see", "not", "let"].iter().any(|word| self.is(1, word)) || self.is(3, ":");
        let named = matches!(self.kind_at(1), Some(Kind::Word | Kind::Literal | Kind::Quoted));
        self.at("query") && (self.is(1, "{") || (named && (self.is(2, "{") || !bare)))
    }

    fn at_query_end(&self) -> bool {
        self.at_end() || self.at("}") || self.at_named_query()
    }

    fn at_observation(&self) -> bool {
        self.is_keyword(0, "see") || (self.at("not") && self.is_keyword(1, "see"))
    }

    /// Whether an observation, or the half of one before `until`, may end here.
    fn at_boundary(&self) -> bool {
        self.at(";")
            || self.at_query_end()
            || self.at_observation()
            || self.is_keyword(0, "until")
            || self.is_keyword(0, "let")
    }

    /// Like [`Parser::at_boundary`], at a place where the name of a `let` cannot be a value.
    fn at_pattern_end(&self) -> bool {
        self.at_boundary() || self.at_clause()
    }

    /// Skips the rest of a faulty part, and gives whatever looked like an identifier in it.
    fn skip_to_boundary(&mut self) -> Vec<Text> {
        let mut names = Vec::new();
        while !self.at_boundary() {
            if self.is(1, ":") && names.len() < MAX_OBSERVATIONS {
                names.extend(self.name("a name"));
            }
            self.advance();
        }
        names
    }
}

fn mixed_forms(span: crate::Span) -> Diagnostic {
    Diagnostic::error(span, "a bare query cannot stand beside named ones")
        .help("put each query in `query NAME { ... }`")
}
