//! A catalogue file as a typed match, a builder with a method for each `let`, and a list entry.
//!
//! The input is the file's stem.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::LitStr;
use syn::parse::Parser;
use varanus_lang::token::Expression;
use varanus_lang::{CheckedQuery, Let, Need};

use crate::header::Header;
use crate::source::{Errors, Source};
use crate::{include, released, tree, typed};

pub fn expand(input: TokenStream) -> TokenStream {
    match syn::parse2(input) {
        Ok(stem) => property(&stem).unwrap_or_else(|errors| quote!(#(#errors)*)),
        Err(error) => error.into_compile_error(),
    }
}

fn property(stem: &Ident) -> Result<TokenStream, Errors> {
    let path = format!("{stem}.sq");
    let source = Source::read(&LitStr::new(&path, stem.span()))?;
    let mut file = source.check(&[])?;
    let mut query = file.queries.remove(0);
    let (name, defaults) =
        (include::type_name(&query, &source)?, tree::build(&query, &source.inputs(&[], &[])));
    let (summary, listing) = (summary(&query), listing(source.text()));
    query.docs.extend(["", "```text", &listing, "```"].map(String::from));
    let stem = stem.to_string();
    query.witness.retain(|label| {
        !released::omits(&stem, &query.observations[usize::from(label.observation)].trigger.name)
    });
    let header = Header::parse
        .parse2(quote!(pub query #name))
        .map_err(|error| vec![error.into_compile_error()])?;
    let defaults = quote!({ Settings::default().warn_of_unset(#name::ENTRY); #defaults });
    let stand_in = |identifier: &str, field| released::stand_in(&stem, identifier, field);
    let items = typed::items_with(&header, &query, &defaults, &stand_in);
    let site = file.lets.iter().filter(|it| it.must_be_set()).map(|it| &it.name);

    let lets: Vec<_> = file.lets.iter().map(|binding| format_ident!("{}", binding.name)).collect();
    let needs = source.check(&lets)?.queries.remove(0).needs;
    let setters =
        (0..).zip(&file.lets).map(|(index, binding)| setter(binding, Expression(index), &needs));
    let builder = format_ident!("{name}Builder");
    let builder_doc = format!("The parameters of [`{name}`]. Those not set keep their defaults.");
    Ok(quote! {
        #items

        impl #name {
            const ENTRY: Entry = Entry { name: #stem, summary: #summary, source: include_str!(#path), site_parameters: &[#(#site),*] };

            /// Sets the parameters, which [`query`](Self::query) leaves at their defaults.
            pub fn builder() -> #builder {
                #builder::default()
            }
        }

        #[doc = #builder_doc]
        #[derive(Clone, Debug, Default)]
        #[must_use]
        pub struct #builder(Settings);

        impl #builder {
            #(#setters)*

            /// The query with these parameters.
            ///
            /// # Errors
            /// If a value does not fit its field, or leaves a query that can never match.
            pub fn query(&self) -> Result<crate::Query<#name>, Error> {
                Ok(crate::Query::typed(self.0.compile(#name::ENTRY)?, #name::__convert))
            }
        }
    })
}

/// A `let` that is anywhere used as one value cannot be a set.
fn setter(binding: &Let, expression: Expression, needs: &[(Expression, Need)]) -> TokenStream {
    let uses = needs.iter().filter(|(used, _)| *used == expression).map(|&(_, need)| need);
    let Some(need) = uses.min_by_key(|need| matches!(need, Need::Set(_))) else {
        let message = format!("the query does not use `{}`", binding.name);
        return quote!(::core::compile_error!(#message););
    };
    let takes = match need {
        Need::Duration => "a duration".into(),
        Need::Value(value_type) => format!("one {value_type}"),
        Need::Set(value_type) => format!("one {value_type} or a set"),
    };
    let Let { name, value, docs, .. } = binding;
    let detail =
        format!("Takes {takes}, as [`varanus!`](crate::varanus) does. The default is `{value}`.");
    let (method, bound) = (format_ident!("{name}"), tree::bound(need));
    quote! {
        #(#[doc = #docs])*
        #[doc = ""]
        #[doc = #detail]
        pub fn #method(mut self, #method: impl crate::__private::#bound) -> Self {
            self.0.set(#name, crate::__private::#bound::argument(&#method));
            self
        }
    }
}

fn summary(query: &CheckedQuery) -> String {
    let paragraph = query.docs.iter().map(|line| line.trim()).take_while(|line| !line.is_empty());
    paragraph.collect::<Vec<_>>().join(" ")
}

/// The file without its description, which stands above the listing.
fn listing(text: &str) -> String {
    let lines = text.lines().skip_while(|line| line.is_empty() || line.starts_with("//!"));
    lines.map(|line| format!(" {line}")).collect::<Vec<_>>().join("\n")
}
