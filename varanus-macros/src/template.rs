//! A query's rules as a constant, which costs the Rust compiler far less than code that allocates.

use std::net::IpAddr;

use ofpp_wire::tree::{Action, FieldRef, Rule, SetTerm, Term, Test, Timeout};
use ofpp_wire::{Member, Type, Value};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use varanus_lang::query::{self, Part};
use varanus_lang::token::Expression;
use varanus_lang::{CheckedQuery, Hole};

/// What a query needs an expression to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Value(Type),
    Set(Type),
    Duration,
}

impl Need {
    /// The trait in `varanus::__private` that the expression's type must have.
    pub fn bound(self) -> Ident {
        let kind = |value_type| match value_type {
            Type::Port => "Port",
            Type::Flag => "Flag",
            Type::Mac => "Mac",
            Type::Ip => "Ip",
            _ => "Number",
        };
        match self {
            Need::Value(value_type) => format_ident!("{}Value", kind(value_type)),
            Need::Set(value_type) => format_ident!("{}Set", kind(value_type)),
            Need::Duration => format_ident!("DurationValue"),
        }
    }
}

/// The query as a constant `Template`, and the arguments that building it takes.
pub fn template(query: &CheckedQuery) -> (TokenStream, Vec<(Expression, Need)>) {
    let template = query.template();
    let mut writer = Writer { holes: &template.holes, needs: Vec::new() };
    let rules = writer.rules(template.tree.rules());
    let names = template.tree.names();
    let (name, observations) = (&names.query, &names.observations);
    let witness = names.witness.iter().map(|label| {
        let (observation, field) = (label.observation, variant(label.field));
        quote!((#observation, Field::#field))
    });
    let code = quote!({
        use ::varanus::__private::template::*;
        const TEMPLATE: &Template = &Template {
            name: #name,
            observations: &[#(#observations),*],
            witness: &[#(#witness),*],
            rules: #rules,
        };
        TEMPLATE
    });
    (code, writer.needs)
}

/// The name of a variant that has no fields.
pub fn variant(variant: impl std::fmt::Debug) -> Ident {
    format_ident!("{}", format!("{variant:?}"))
}

struct Writer<'a> {
    holes: &'a [Hole],
    needs: Vec<(Expression, Need)>,
}

impl Writer<'_> {
    fn rules(&mut self, rules: &[Rule]) -> TokenStream {
        list(rules, |Rule { timeout, table, tests, actions, timeout_actions }| {
            let (run, side, role) = (variant(table.run), variant(table.side), variant(table.role));
            let (timeout, tests) = (self.timeout(*timeout), self.tests(tests));
            let [actions, timeout_actions] =
                [actions, timeout_actions].map(|all| list(all, |it| self.action(it)));
            quote!(Rule(#timeout, (Run::#run, Side::#side, Role::#role), #tests, #actions, #timeout_actions))
        })
    }

    fn timeout(&mut self, timeout: Timeout) -> TokenStream {
        match timeout {
            Timeout::Never => quote!(Timeout::Never),
            Timeout::Passage => quote!(Timeout::Passage),
            Timeout::After(duration) => {
                let nanos = duration.as_nanos() as u64;
                quote!(Timeout::Nanos(#nanos))
            }
            Timeout::Parameter(parameter) => {
                let argument = self.hole(parameter.0);
                quote!(Timeout::Argument(#argument))
            }
        }
    }

    fn action(&mut self, action: &Action) -> TokenStream {
        match action {
            Action::Inc => quote!(Action::Inc),
            Action::DeleteAll => quote!(Action::DeleteAll),
            Action::Learn(rules) => {
                let rules = self.rules(rules);
                quote!(Action::Learn(#rules))
            }
            Action::Controller { packet, witness } => {
                let packet = packet.map(|deferral| deferral.0);
                let packet = packet.map_or(quote!(None), |deferral| quote!(Some(#deferral)));
                let witness = list(witness, reference);
                quote!(Action::Controller(::core::option::Option::#packet, #witness))
            }
        }
    }

    fn tests(&mut self, tests: &[Test]) -> TokenStream {
        list(tests, |test| self.test(test))
    }

    fn test(&mut self, test: &Test) -> TokenStream {
        let (name, parts) = match test {
            Test::Eq(a, b) => ("Eq", vec![self.term(a), self.term(b)]),
            Test::Lt(a, b) => ("Lt", vec![self.term(a), self.term(b)]),
            Test::Le(a, b) => ("Le", vec![self.term(a), self.term(b)]),
            Test::In(term, SetTerm::Set(set)) => {
                ("In", vec![self.term(term), list(&set.0, member)])
            }
            Test::In(term, SetTerm::Parameter(set)) => {
                ("In", vec![self.term(term), self.hole(set.0)])
            }
            Test::Has(term) => ("Has", vec![self.term(term)]),
            Test::Not(test) => {
                let test = self.test(test);
                ("Not", vec![quote!(&#test)])
            }
            Test::All(tests) => ("All", vec![self.tests(tests)]),
            Test::Any(tests) => ("Any", vec![self.tests(tests)]),
        };
        let name = format_ident!("{name}");
        quote!(Test::#name(#(#parts),*))
    }

    fn term(&mut self, term: &Term) -> TokenStream {
        match term {
            Term::Value(value) => {
                let constant = constant(*value);
                quote!(Term::Value(#constant))
            }
            Term::Field(field) => {
                let reference = reference(field);
                quote!(Term::Field(#reference))
            }
            Term::Parameter(parameter) => self.hole(parameter.0),
        }
    }

    fn hole(&mut self, index: usize) -> TokenStream {
        match &self.holes[index] {
            Hole::Duration(expression) => self.argument(*expression, Need::Duration),
            Hole::Set(value_type, parts) => list(parts, |part| self.part(part, *value_type)),
            Hole::Value(expression, value_type) => {
                let value = self.computed(*expression, *value_type);
                quote!(Term::Value(#value))
            }
            Hole::Offset { base, subtract, amount } => {
                let (amount, base) =
                    (self.computed(*amount, base.field.value_type()), reference(base));
                quote!(Term::Offset { base: #base, subtract: #subtract, amount: #amount })
            }
        }
    }

    fn part(&mut self, part: &Part, value_type: Type) -> TokenStream {
        match part {
            Part::Member(constant) => member(constant),
            Part::Computed(expression) => {
                let argument = self.argument(*expression, Need::Set(value_type));
                quote!(Member::Argument(#argument))
            }
            Part::Range(low, high) => {
                let ends = [low, high].map(|end| match *end {
                    query::Term::Value(value) => constant(value),
                    query::Term::Computed(expression, value_type) => {
                        self.computed(expression, value_type)
                    }
                    _ => unreachable!("the parser allows no field in a range"),
                });
                quote!(Member::Range(#(#ends),*))
            }
        }
    }

    fn computed(&mut self, expression: Expression, value_type: Type) -> TokenStream {
        let argument = self.argument(expression, Need::Value(value_type));
        quote!(Value::Argument(#argument))
    }

    /// The argument's index. Uses that need the same share one, and so one error if it is wrong.
    fn argument(&mut self, expression: Expression, need: Need) -> TokenStream {
        let known =
            self.needs.iter().position(|it| it.0 == expression && it.1.bound() == need.bound());
        let index = known.unwrap_or_else(|| {
            self.needs.push((expression, need));
            self.needs.len() - 1
        });
        quote!(#index)
    }
}

fn list<T>(items: &[T], each: impl FnMut(&T) -> TokenStream) -> TokenStream {
    let items = items.iter().map(each);
    quote!(&[#(#items),*])
}

fn reference(&FieldRef { field, deferral, offset }: &FieldRef) -> TokenStream {
    let (field, deferral) = (variant(field), deferral.0);
    quote!((Field::#field, #deferral, #offset))
}

fn member(member: &Member) -> TokenStream {
    match *member {
        Member::Value(value) => {
            let value = constant(value);
            quote!(Member::Value(#value))
        }
        Member::Prefix(prefix) => {
            let (address, length) = (constant(Value::Ip(prefix.addr())), prefix.prefix_len());
            quote!(Member::Prefix(#address, #length))
        }
        Member::Range(low, high) => {
            quote!(Member::Range(Value::Number(#low), Value::Number(#high)))
        }
    }
}

fn constant(value: Value) -> TokenStream {
    let (name, inner) = match value {
        Value::Number(number) => ("Number", quote!(#number)),
        Value::Flag(flag) => ("Flag", quote!(#flag)),
        Value::Port(port) => ("Port", port.number().into_token_stream()),
        Value::Ip(IpAddr::V4(address)) => ("Ipv4", address.to_bits().into_token_stream()),
        Value::Ip(IpAddr::V6(address)) => ("Ipv6", address.to_bits().into_token_stream()),
        Value::Mac(mac) => {
            let octets = mac.octets();
            ("Mac", quote!([#(#octets),*]))
        }
        _ => unreachable!("the language has no literal for {value}"),
    };
    let name = format_ident!("{name}");
    quote!(Value::#name(#inner))
}
