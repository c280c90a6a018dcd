//! The code that builds a rule tree: it evaluates each `{expr}` and puts it into the template.

use std::collections::BTreeSet;

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use varanus_lang::CheckedQuery;
use varanus_lang::token::Expression;

use crate::template::template;

/// The Rust code of a `{expr}` or an override.
pub struct Computed {
    pub code: TokenStream,
    pub span: Span,
}

/// An expression of type `RuleTree`. It evaluates each `{expr}` that the query uses, once.
pub fn build(query: &CheckedQuery, all: &[Computed]) -> TokenStream {
    let (tree, used) = tree_from_bindings(query, all);
    with_bindings(used, all, tree)
}

/// Like [`build`], but no expression counts as unused.
pub fn build_evaluating_all(query: &CheckedQuery, all: &[Computed]) -> TokenStream {
    with_bindings(0..all.len(), all, tree_from_bindings(query, all).0)
}

/// An expression of type `Query<Match>`.
pub fn untyped(query: &CheckedQuery, all: &[Computed]) -> TokenStream {
    all_untyped(std::slice::from_ref(query), all)
}

/// An expression of type `Query<Match>` for one query, and an array of them for several.
pub fn all_untyped(queries: &[CheckedQuery], all: &[Computed]) -> TokenStream {
    let trees = queries.iter().map(|query| tree_from_bindings(query, all).0);
    let each: Vec<_> = trees.map(|tree| quote!(::varanus::__private::untyped(#tree))).collect();
    let value = if let [only] = &each[..] { only.clone() } else { quote!([#(#each),*]) };
    with_bindings(0..all.len(), all, value)
}

/// It has the expression's span, so that a type error points there. No user code is in its scope.
fn binding(index: usize, all: &[Computed]) -> Ident {
    format_ident!("__varanus_argument{index}", span = all[index].span)
}

fn with_bindings(
    used: impl IntoIterator<Item = usize>,
    all: &[Computed],
    body: TokenStream,
) -> TokenStream {
    let borrowed = |index: usize| {
        let code = &all[index].code;
        let is_block = code
            .clone()
            .into_iter()
            .any(|it| matches!(it, TokenTree::Punct(mark) if mark.as_char() == ';'));
        // A block would move what it names.
        (binding(index, all), if is_block { quote!(&{ #code }) } else { quote!(&(#code)) })
    };
    let (names, values): (Vec<_>, Vec<_>) = used.into_iter().map(borrowed).unzip();
    if names.is_empty() {
        return body;
    }
    // `match` keeps the expressions' temporaries alive while they are read, and `let` no longer.
    let result = Ident::new("built", Span::mixed_site());
    quote!({ let #result = match (#(#values,)*) { (#(#names,)*) => #body }; #result })
}

fn tree_from_bindings(query: &CheckedQuery, all: &[Computed]) -> (TokenStream, BTreeSet<usize>) {
    let (template, needs) = template(query);
    let arguments = needs.iter().map(|&(Expression(index), need)| {
        let (name, span) = (binding(index as usize, all), all[index as usize].span);
        let mut bound = need.bound();
        bound.set_span(span);
        quote_spanned!(span=> ::varanus::__private::#bound::argument(#name))
    });
    let tree = quote!(::varanus::__private::Template::build(#template, &[#(#arguments),*]));
    (tree, needs.iter().map(|&(Expression(index), _)| index as usize).collect())
}
