//! Diagnostics as compile errors, with stand-ins that keep one mistake to one message.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use varanus_lang::{Diagnostic, Diagnostics};

use crate::header::Header;

/// A `compile_error!` that underlines everything from one token to another.
pub fn error((first, last): (Span, Span), message: &str) -> TokenStream {
    let name = quote_spanned!(first=> ::core::compile_error!);
    let body = quote_spanned!(last=> { #message });
    quote!(#name #body)
}

/// A macro cannot mark a second place, so related places are quoted instead.
pub fn message(diagnostic: &Diagnostic, all: &Diagnostics) -> String {
    let mut message = diagnostic.message.clone();
    for (span, remark) in &diagnostic.related {
        message += &format!("\nnote: at `{}`: {remark}", all.text(*span).trim());
    }
    message.extend(diagnostic.help.iter().map(|help| format!("\nhelp: {help}")));
    message
}

/// The errors in the place of an expression. The compiler says no more about a value made of one.
pub fn for_expression(errors: &[TokenStream]) -> TokenStream {
    quote!({ #(#errors)* })
}

/// The errors in the place of items. Each query becomes a type with the first error in it, so the
/// compiler says no more about code that uses its type.
pub fn for_items(errors: &[TokenStream], headers: &[Header]) -> TokenStream {
    let mut named: Vec<_> =
        headers.iter().filter_map(|it| Some((it.name.as_ref()?, &it.visibility))).collect();
    named.sort_by_key(|(name, _)| name.to_string());
    named.dedup_by_key(|(name, _)| name.to_string());
    let (Some((error, other_errors)), Some(((first, visibility), others))) =
        (errors.split_first(), named.split_first())
    else {
        return quote!(#(#errors)*);
    };
    let aliases = others.iter().map(|(name, visibility)| quote!(#visibility type #name = #first;));
    quote! {
        #visibility type #first = [(); #error];
        #(#aliases)*
        #(#other_errors)*
    }
}
