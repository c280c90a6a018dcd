//! Observations. Every form is read alike; which words each allows is left to the checks.

use ofpp_wire::Protocol;
use ofpp_wire::tree::Side;

use super::{Parsed, Parser};
use crate::Diagnostic;
use crate::diagnostic::{did_you_mean, quoted};
use crate::syntax::{Observation, Pattern, Timing};
use crate::token::Kind;

const KINDS: [(&str, Side); 3] =
    [("arrival", Side::Ingress), ("ingress", Side::Ingress), ("egress", Side::Egress)];

impl Parser<'_> {
    pub(super) fn observation(&mut self) -> Observation {
        let mut observation = Observation { blocker: None, trigger: self.pattern() };
        while self.is(usize::from(self.at(";")), "until") {
            self.eat(";");
            let until = self.advance();
            let mut trigger = self.pattern();
            if let Some(earlier) = observation.blocker {
                let error = Diagnostic::error(until, "an observation has at most one `until`");
                self.diagnostics.push(error.help("join the blockers' predicates with `or`"));
                trigger.broken = true;
                trigger.skipped_names.extend(earlier.name);
                observation.trigger.broken = true;
            }
            observation = Observation { blocker: Some(observation.trigger), trigger };
        }
        observation
    }

    fn pattern(&mut self) -> Pattern {
        let start = self.span();
        let mut pattern = Pattern { head: start, ..Pattern::default() };
        if let Err(error) = self.pattern_parts(&mut pattern) {
            self.diagnostics.push(error);
            pattern.broken = true;
            pattern.predicate.clear();
            pattern.skipped_names = self.skip_to_boundary();
        }
        pattern.span = start.to(self.previous());
        pattern
    }

    fn pattern_parts(&mut self, pattern: &mut Pattern) -> Parsed<()> {
        pattern.negated = self.eat("not");
        if !self.eat("see") {
            let wanted = if pattern.negated { "`see`" } else { "`see` or `not see`" };
            if self.at_clause() {
                let help = "`count` and `report once` follow the observations that they apply to";
                return Err(self.expected(wanted).help(help));
            }
            let help = did_you_mean(
                self.text_at(0),
                ["see", "not", "until", "let", "query", "count", "report"],
            );
            return Err(self.expected(wanted).maybe_help(help));
        }
        pattern.name = Some(self.name("an identifier for the packet")?);
        if self.eat(":") {
            self.event_type(pattern)?;
        } else if !pattern.negated || !(self.at("|") || self.at_pattern_end()) {
            let example = "an observation begins like `see p: arrival` or `see p: egress`";
            return Err(self.expected("`:` and a kind of event").help(example));
        }
        pattern.head = pattern.head.to(self.previous());
        if self.eat("|") && !self.at_pattern_end() {
            pattern.predicate = self.predicate()?;
        }
        if self.at_pattern_end() {
            Ok(())
        } else {
            Err(self.unexpected_after_condition("`,`, `or` or the next observation"))
        }
    }

    fn event_type(&mut self, pattern: &mut Pattern) -> Parsed<()> {
        let Some(&(_, kind)) = KINDS.iter().find(|(word, _)| self.at(word)) else {
            let word = self.text_at(0);
            let help = match self.protocol() {
                Some(protocol) => Some(format!("the kind comes first: `arrival {protocol}`")),
                None if self.at("same") => Some("write `egress same`".into()),
                None => did_you_mean(word, ["arrival", "egress"]),
            };
            return Err(self.expected("`arrival` or `egress`").maybe_help(help));
        };
        self.advance();
        pattern.kind = Some(kind);
        while !self.at("|") && !self.at_pattern_end() {
            self.qualifier(pattern)?;
        }
        Ok(())
    }

    fn qualifier(&mut self, pattern: &mut Pattern) -> Parsed<()> {
        let (word, span) = (self.text_at(0), self.span());
        let repeated = if let Some(protocol) = self.protocol() {
            if let Some((_, first)) = pattern.protocol.replace((protocol, self.advance())) {
                return Err(Diagnostic::error(span, "an observation has at most one protocol")
                    .related(first, "this is the first")
                    .help("test the other in the predicate, with `dlTyp` or `nwProto`"));
            }
            false
        } else if self.eat("same") {
            pattern.same.replace(span).is_some()
        } else if self.at("after") {
            pattern.after.replace(self.timing()?).is_some()
        } else if self.at("within") {
            pattern.within.replace(self.timing()?).is_some()
        } else if self.at("for") {
            pattern.lifetime.replace(self.timing()?).is_some()
        } else {
            return Err(self.unknown_qualifier());
        };
        if repeated {
            return Err(Diagnostic::error(span, format!("{} is given twice", quoted(word))));
        }
        Ok(())
    }

    fn unknown_qualifier(&self) -> Diagnostic {
        let protocols = Protocol::WORDS.map(|(word, _)| word);
        let known = ["same", "after", "within", "for", "see", "until", "count", "report"];
        let known = known.into_iter().chain(protocols);
        let help = if self.is(1, ".") || self.at(",") {
            Some("a predicate begins with `|`".into())
        } else if self.habit().is_none() && self.kind_at(0) == Some(Kind::Word) {
            did_you_mean(self.text_at(0), known)
                .or_else(|| Some(format!("the protocols are {}", protocols.join(", "))))
        } else {
            None
        };
        self.expected("a protocol, `within`, `|` or the next observation").maybe_help(help)
    }

    fn protocol(&self) -> Option<Protocol> {
        let known = Protocol::WORDS.iter().find(|(word, _)| self.is_keyword(0, word));
        known.map(|&(_, protocol)| protocol)
    }

    pub(super) fn timing(&mut self) -> Parsed<Timing> {
        let wanted = format!("a duration after {}", quoted(self.text_at(0)));
        let keyword = self.advance();
        let duration = self.atom(&wanted)?;
        Ok(Timing { span: keyword.to(duration.span()), duration })
    }
}
