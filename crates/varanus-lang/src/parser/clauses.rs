//! `count` and `report once`, which end a query.

use super::{Parsed, Parser};
use crate::Diagnostic;
use crate::diagnostic::quoted;
use crate::limits::MAX_CLAUSE_FIELDS;
use crate::syntax::{Clauses, Count, Once, Reference};

const COUNT_FORM: &str = "the form is `count N distinct FIELDS per FIELDS over DURATION`, \
    where `distinct` and `per` may be left out";
const ONCE_FORM: &str = "the form is `report once per FIELDS for DURATION`, \
    where `per` and `for` may be left out";

impl Parser<'_> {
    /// Whether a clause begins here. Ask only where a condition could begin or has ended, since a
    /// `let` may be called `count` or `report`, and may begin a comparison.
    pub(super) fn at_clause(&self) -> bool {
        let compared = self.at_operator_symbol(1)
            || self.is(1, "in")
            || (self.is(1, "not") && self.is(2, "in"))
            || (self.is(1, "before") && self.is(3, "."));
        (self.is_keyword(0, "count") || self.is_keyword(0, "report")) && !compared
    }

    /// Takes the next clause, and adds it to those before it.
    pub(super) fn clause(&mut self, clauses: &mut Clauses) {
        let start = self.span();
        let added = if self.at("count") {
            self.count().and_then(|count| match (&clauses.count, &clauses.once) {
                (Some(first), _) => Err(repeated("count", start, first.span)),
                (_, Some(once)) => {
                    Err(Diagnostic::error(start, "`count` goes before `report once`")
                        .related(once.span, "move this to the end"))
                }
                (None, None) => {
                    clauses.count = Some(count);
                    Ok(())
                }
            })
        } else {
            self.once().and_then(|once| match clauses.once.replace(once) {
                Some(first) => Err(repeated("report once", start, first.span)),
                None => Ok(()),
            })
        };
        if self.diagnostics.keep(added).is_none() {
            self.skip_while(|parser| !parser.at_boundary());
        }
    }

    fn count(&mut self) -> Parsed<Count> {
        const WANTED: &str = "a number after `count`";
        let start = self.advance();
        let at_part =
            |ahead| ["distinct", "per", "over"].iter().any(|word| self.is_keyword(ahead, word));
        if (at_part(0) && !at_part(1)) || self.at_reference() {
            return Err(self.expected(WANTED).help(COUNT_FORM));
        }
        let at_least = self.atom(WANTED)?;
        let (distinct, per) = (self.fields_after("distinct")?, self.fields_after("per")?);
        if !self.is_keyword(0, "over") {
            return Err(self.unexpected_in_clause("`over` and a duration", COUNT_FORM));
        }
        let over = self.timing()?;
        self.end_of_clause(COUNT_FORM)?;
        Ok(Count { span: start.to(over.span), at_least, distinct, per, over })
    }

    fn once(&mut self) -> Parsed<Once> {
        let start = self.advance();
        self.expect("once").map_err(|error| error.help(ONCE_FORM))?;
        let per = self.fields_after("per")?;
        let quiet = self.is_keyword(0, "for").then(|| self.timing()).transpose()?;
        self.end_of_clause(ONCE_FORM)?;
        Ok(Once { span: start.to(self.previous()), per, quiet })
    }

    /// The fields that follow a keyword, or none if it is not there.
    fn fields_after(&mut self, keyword: &str) -> Parsed<Vec<Reference>> {
        if !self.is_keyword(0, keyword) {
            return Ok(Vec::new());
        }
        self.advance();
        let mut fields = vec![self.reference()?];
        while self.eat(",") {
            if fields.len() == MAX_CLAUSE_FIELDS {
                let message = format!("`{keyword}` may name at most {MAX_CLAUSE_FIELDS} fields");
                return Err(Diagnostic::error(self.span(), message));
            }
            fields.push(self.reference()?);
        }
        Ok(fields)
    }

    fn end_of_clause(&self, form: &str) -> Parsed<()> {
        match self.at_pattern_end() && !self.at("until") {
            true => Ok(()),
            false => Err(self.unexpected_in_clause("the end of the clause", form)),
        }
    }

    fn unexpected_in_clause(&self, wanted: &str, form: &str) -> Diagnostic {
        let help = if self.at_reference() { "fields are parted by commas" } else { form };
        self.expected(wanted).help(help)
    }
}

fn repeated(clause: &str, second: crate::Span, first: crate::Span) -> Diagnostic {
    Diagnostic::error(second, format!("a query has at most one {}", quoted(clause)))
        .related(first, "this is the first")
}
