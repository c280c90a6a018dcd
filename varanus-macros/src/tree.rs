//! The code that gives a rule tree: one compiled here, or else a call that binds each `{expr}`.

use std::collections::BTreeSet;

use ofpp_wire::Type;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use varanus_lang::token::Expression;
use varanus_lang::{CheckedQuery, Need};

/// What a macro's queries are made from when the program runs.
pub struct Inputs<'a> {
    /// An expression of type `varanus::__private::Source`.
    pub source: TokenStream,
    /// By the number in each [`Expression`].
    pub expressions: &'a [Computed],
}

/// The Rust code of a `{expr}` or an override.
pub struct Computed {
    pub code: TokenStream,
    pub span: Span,
}

/// An expression of type `RuleTree`. It evaluates each `{expr}` that the query uses, once.
pub fn build(query: &CheckedQuery, inputs: &Inputs<'_>) -> TokenStream {
    let (tree, used) = tree_from_bindings(query, inputs);
    with_bindings(used, inputs.expressions, tree)
}

/// Like [`build`], but no expression counts as unused.
pub fn build_evaluating_all(query: &CheckedQuery, inputs: &Inputs<'_>) -> TokenStream {
    with_bindings(
        0..inputs.expressions.len(),
        inputs.expressions,
        tree_from_bindings(query, inputs).0,
    )
}

/// An expression of type `Query<Match>`.
pub fn untyped(query: &CheckedQuery, inputs: &Inputs<'_>) -> TokenStream {
    all_untyped(std::slice::from_ref(query), inputs)
}

/// An expression of type `Query<Match>` for one query, and an array of them for several.
pub fn all_untyped(queries: &[CheckedQuery], inputs: &Inputs<'_>) -> TokenStream {
    let trees = queries.iter().map(|query| tree_from_bindings(query, inputs).0);
    let each: Vec<_> = trees.map(|tree| quote!(::varanus::__private::untyped(#tree))).collect();
    let value = if let [only] = &each[..] { only.clone() } else { quote!([#(#each),*]) };
    with_bindings(0..inputs.expressions.len(), inputs.expressions, value)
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

fn tree_from_bindings(query: &CheckedQuery, inputs: &Inputs<'_>) -> (TokenStream, BTreeSet<usize>) {
    let CheckedQuery { name, index, needs, .. } = query;
    if needs.is_empty() {
        let saved =
            serde_json::to_string(&query.compile().named("query")).expect("a tree can be saved");
        return (quote!(::varanus::__private::compiled(#name, #saved)), BTreeSet::new());
    }
    let Inputs { source, expressions } = inputs;
    // Uses that need the same trait share an argument, and so one error if its type is wrong.
    let mut seen = BTreeSet::new();
    let uses = needs.iter().map(|&(Expression(number), need)| (number, bound(need)));
    let arguments = uses.filter(|it| seen.insert(it.clone())).map(|(number, mut bound)| {
        let (name, span) =
            (binding(number as usize, expressions), expressions[number as usize].span);
        bound.set_span(span);
        let argument = quote_spanned!(span=> ::varanus::__private::#bound::argument(#name));
        quote!((#number, #argument))
    });
    let tree = quote!(::varanus::__private::bound(#name, &#source, #index, &[#(#arguments),*]));
    (tree, needs.iter().map(|&(Expression(number), _)| number as usize).collect())
}

/// The trait in `varanus::__private` that an expression's type must have.
pub fn bound(need: Need) -> Ident {
    let kind = |value_type| match value_type {
        Type::Port => "Port",
        Type::Flag => "Flag",
        Type::Mac => "Mac",
        Type::Ip => "Ip",
        Type::DropReason => "Reason",
        Type::Switch => "Switch",
        _ => "Number",
    };
    match need {
        Need::Value(value_type) => format_ident!("{}Value", kind(value_type)),
        Need::Set(value_type) => format_ident!("{}Set", kind(value_type)),
        Need::Duration => format_ident!("DurationValue"),
    }
}
