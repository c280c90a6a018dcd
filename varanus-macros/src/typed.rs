//! The struct for a query's matches, with a field for each observation in its witness.

use heck::{ToSnakeCase, ToUpperCamelCase};
use ofpp_wire::tree::Label;
use ofpp_wire::{Field, Type};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use varanus_lang::CheckedQuery;

use crate::header::Header;
use crate::traits;

/// The value of a field that a match lacks.
pub enum StandIn {
    Zero,
    /// The same field of this observation.
    FieldOf(&'static str),
}

/// By the observation's identifier and the field.
type StandIns<'a> = &'a dyn Fn(&str, Field) -> Option<StandIn>;

/// The struct, its parts, and a `query` function around `tree`, an expression for the rule tree.
pub fn items(header: &Header, query: &CheckedQuery, tree: &TokenStream) -> TokenStream {
    items_with(header, query, tree, &|_, _| None)
}

/// The same, where the fields that have a stand-in are never an `Option`.
pub fn items_with(
    header: &Header,
    query: &CheckedQuery,
    tree: &TokenStream,
    stand_ins: StandIns,
) -> TokenStream {
    let Header { attributes, conditions, visibility, name: Some(name), parameters, .. } = header
    else {
        return TokenStream::new();
    };
    let module = format_ident!(
        "{}_witness",
        name.unraw().to_string().to_snake_case(),
        span = Span::call_site()
    );
    let seen = observations(query);
    let fields: Vec<_> = seen.iter().map(|it| &it.field).collect();
    let parts: Vec<_> = seen.iter().map(|it| &it.part).collect();
    let field_docs = seen.iter().map(|it| format!("The packet seen as `{}`.", it.identifier));
    let definitions = seen.iter().map(|it| it.definition(query, stand_ins));
    let found = Ident::new("found", Span::mixed_site());
    let readings = seen.iter().map(|it| it.reading(query, stand_ins, &found));

    let (counted_methods, require_count) = query.count.as_ref().map(|_| counted(&found)).unzip();

    let optional_traits = traits::implementations(header, name);

    let module_doc = format!("The fields of each packet in a match of `{}`.", query.name);
    let docs = match &query.docs[..] {
        _ if header.documented => Vec::new(),
        [] => vec![format!("A match of the query `{}`.", query.name)],
        lines => lines.to_vec(),
    };
    quote! {
        #(#[doc = #docs])*
        #attributes
        #[derive(::core::clone::Clone)]
        #visibility struct #name {
            #(#[doc = #field_docs] pub #fields: #module::#parts,)*
            __match: ::varanus::Match,
        }

        #conditions
        #[doc = #module_doc]
        #visibility mod #module {
            #(#definitions)*
        }

        #conditions
        impl #name {
            /// The query whose matches have this type.
            pub fn query(#parameters) -> ::varanus::Query<#name> {
                ::varanus::Query::typed(#tree, #name::__convert)
            }

            /// The plain match. Its methods, such as `time` and `packet`, work on this type too.
            pub fn as_match(&self) -> &::varanus::Match {
                &self.__match
            }

            #counted_methods

            fn __convert(#found: ::varanus::Match) -> ::core::option::Option<#name> {
                #require_count
                ::core::option::Option::Some(#name { #(#fields: #module::#parts { #readings },)* __match: #found })
            }
        }

        #conditions
        ::varanus::__forward_to_match!(#name);

        #optional_traits
    }
}

/// For a query with `count`: methods that need no `Option`, and the check that makes them safe.
fn counted(found: &Ident) -> (TokenStream, TokenStream) {
    let checked = "a match of this type has a count";
    let methods = quote! {
        /// How many were counted: the number in the query's `count`.
        pub fn count(&self) -> ::core::primitive::u32 {
            self.__match.count().expect(#checked)
        }

        /// The time from the oldest of those counted to this match.
        pub fn span(&self) -> ::core::time::Duration {
            self.__match.span().expect(#checked)
        }
    };
    (methods, quote!(#found.count()?;))
}

/// A positive observation that has fields in the witness.
struct Seen<'a> {
    identifier: &'a str,
    /// Its field in the match.
    field: Ident,
    /// That field's type.
    part: Ident,
    labels: Vec<&'a Label>,
}

fn observations(query: &CheckedQuery) -> Vec<Seen<'_>> {
    let mut seen: Vec<Seen> = Vec::new();
    for (index, observation) in query.observations.iter().enumerate() {
        let labels: Vec<_> =
            query.witness.iter().filter(|it| usize::from(it.observation) == index).collect();
        if labels.is_empty() {
            continue;
        }
        let identifier = observation.trigger.name.as_str();
        let name = without_primes(identifier);
        let field = rust_name(&name, index, |ident| {
            ident == "__match" || seen.iter().any(|it| it.field == *ident)
        });
        let part = rust_name(&name.to_upper_camel_case(), index, |ident| {
            seen.iter().any(|it| it.part == *ident)
        });
        seen.push(Seen { identifier, field, part, labels });
    }
    seen
}

impl Seen<'_> {
    fn definition(&self, query: &CheckedQuery, stand_ins: StandIns) -> TokenStream {
        let (part, doc) =
            (&self.part, format!("The fields of `{}` that the query names.", self.identifier));
        let fields = self.labels.iter().map(|label| {
            let (name, meaning, plain) =
                (field_name(label), label.field.meaning(), rust_type(label));
            let has_stand_in = stand_ins(self.identifier, label.field).is_some();
            let full = if query.guarantees(label) || has_stand_in {
                plain
            } else {
                quote!(::core::option::Option<#plain>)
            };
            quote!(#[doc = #meaning] pub #name: #full)
        });
        quote! {
            #[doc = #doc]
            #[derive(::core::clone::Clone, ::core::marker::Copy, ::core::fmt::Debug, ::core::cmp::PartialEq)]
            #[non_exhaustive]
            pub struct #part { #(#fields,)* }
        }
    }

    fn reading(&self, query: &CheckedQuery, stand_ins: StandIns, found: &Ident) -> TokenStream {
        let fields = self.labels.iter().map(|label| {
            let (name, field, identifier) = (
                field_name(label),
                format_ident!("{}", format!("{:?}", label.field)),
                self.identifier,
            );
            let read =
                |of: &str| quote!(::varanus::__private::read(&#found, #of, ::varanus::Field::#field));
            let value = read(identifier);
            match stand_ins(identifier, label.field) {
                Some(StandIn::Zero) => quote!(#name: #value.unwrap_or(0)),
                Some(StandIn::FieldOf(other)) => {
                    let other = read(other);
                    quote!(#name: #value.or_else(|| #other)?)
                }
                None if query.guarantees(label) => quote!(#name: #value?),
                None => quote!(#name: #value),
            }
        });
        quote!(#(#fields),*)
    }
}

pub fn without_primes(identifier: &str) -> String {
    identifier.replace('\'', "_prime")
}

/// The name as an identifier: raw if it is a keyword, with `_` added while it is taken or cannot be.
fn rust_name(name: &str, index: usize, is_taken: impl Fn(&Ident) -> bool) -> Ident {
    let spellings = (0..=index + 1).map(|count| format!("{name}{}", "_".repeat(count)));
    let parse =
        |text: String| syn::parse_str(&text).or_else(|_| syn::parse_str(&format!("r#{text}"))).ok();
    let mut free = spellings.filter(|text| !RESERVED.contains(&text.as_str())).filter_map(parse);
    free.find(|ident| !is_taken(ident))
        .unwrap_or_else(|| format_ident!("observation_{}", index + 1))
}

/// Not even a raw identifier may be one of these.
const RESERVED: [&str; 6] = ["", "_", "self", "Self", "super", "crate"];

fn field_name(label: &Label) -> Ident {
    format_ident!("{}", label.field.name().to_snake_case())
}

fn rust_type(label: &Label) -> TokenStream {
    match label.field.value_type() {
        Type::Port => quote!(::varanus::Port),
        Type::Mac => quote!(::varanus::MacAddr),
        Type::Ip => quote!(::core::net::IpAddr),
        Type::DropReason => quote!(::varanus::DropReason),
        Type::Switch => quote!(::varanus::SwitchName),
        Type::Flag => quote!(bool),
        Type::Number(..=8) => quote!(u8),
        Type::Number(..=16) => quote!(u16),
        Type::Number(..=32) => quote!(u32),
        _ => quote!(u64),
    }
}
