//! `include_varanus!`: `[HEADER =] "path" [, NAME = EXPRESSION]*`.

use heck::{ToSnakeCase, ToUpperCamelCase};
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{LitStr, Token};
use varanus_lang::CheckedQuery;

use crate::header::Header;
use crate::source::{Errors, Source};
use crate::tree::{self, Computed};
use crate::{errors, typed};

struct Input {
    header: Option<Header>,
    path: LitStr,
    /// The `let`s that are overridden.
    names: Vec<Ident>,
    /// One for each name.
    values: Vec<Computed>,
}

pub fn expand(input: TokenStream) -> TokenStream {
    let input: Input = match syn::parse2(input) {
        Ok(input) => input,
        Err(error) => return error.into_compile_error(),
    };
    match &input.header {
        None => expression(&input).unwrap_or_else(|all| errors::for_expression(&all)),
        Some(header) => items(&input, header)
            .unwrap_or_else(|all| errors::for_items(&all, std::slice::from_ref(header))),
    }
}

/// The file's query, or an array of them if it has several.
fn expression(input: &Input) -> Result<TokenStream, Errors> {
    let source = Source::read(&input.path)?;
    let file = source.check(&input.names)?;
    let queries = tree::all_untyped(&file.queries, &source.inputs(&input.names, &input.values));
    let dependency = source.dependency();
    Ok(quote!({ #dependency #queries }))
}

fn items(input: &Input, header: &Header) -> Result<TokenStream, Errors> {
    let source = Source::read(&input.path)?;
    let file = source.check(&input.names)?;
    let inputs = source.inputs(&input.names, &input.values);
    let item = |header: &Header, query: &CheckedQuery| {
        typed::items(header, query, &tree::build_evaluating_all(query, &inputs))
    };
    let mut items = source.dependency();
    match &header.name {
        Some(name) => items.extend(item(header, &chosen(&file.queries, name, &source)?)),
        None => {
            for query in &file.queries {
                let name = Some(type_name(query, &source)?);
                items.extend(item(&Header { name, ..header.clone() }, query));
            }
        }
    }
    Ok(items)
}

/// The file's only query, or else the one with this name, under that name.
fn chosen(queries: &[CheckedQuery], name: &Ident, source: &Source) -> Result<CheckedQuery, Errors> {
    let wanted = name.unraw().to_string().to_snake_case();
    let found =
        queries.iter().find(|query| queries.len() == 1 || query.name.to_snake_case() == wanted);
    let mut query = found.cloned().ok_or_else(|| {
        let names: Vec<_> = queries.iter().map(|query| query.name.as_str()).collect();
        vec![source.error(&format!(
            "the file has no query called `{wanted}`\nhelp: it has `{}`; `query *` takes them all",
            names.join("`, `")
        ))]
    })?;
    query.name = wanted;
    Ok(query)
}

pub fn type_name(query: &CheckedQuery, source: &Source) -> Result<Ident, Errors> {
    let name = typed::without_primes(&query.name).to_upper_camel_case();
    syn::parse_str(&name).map_err(|_| {
        let help = "help: give it a name in place of the `*`";
        vec![source.error(&format!("the query {:?} cannot name a Rust type\n{help}", query.name))]
    })
}

impl Parse for Input {
    fn parse(input: ParseStream) -> syn::Result<Input> {
        let (mut header, mut names, mut values) = (None, Vec::new(), Vec::new());
        if !input.is_empty() && !input.peek(LitStr) {
            let parsed = Header::parse(input).map_err(|error| {
                let forms = "`\"file.sq\"` or `pub query Name = \"file.sq\"`";
                syn::Error::new(error.span(), format!("expected {forms}"))
            })?;
            for name in parameter_names.parse2(parsed.parameters.clone())? {
                values.push(Computed { code: name.to_token_stream(), span: name.span() });
                names.push(name);
            }
            input.parse::<Token![=]>()?;
            header = Some(parsed);
        }
        let path = input.parse()?;
        while input.parse::<Option<Token![,]>>()?.is_some() && !input.is_empty() {
            names.push(input.call(Ident::parse_any)?);
            input.parse::<Token![=]>()?;
            values.push(override_value(input)?);
        }
        input.parse::<Option<Token![;]>>()?;
        Ok(Input { header, path, names, values })
    }
}

fn parameter_names(input: ParseStream) -> syn::Result<Vec<Ident>> {
    let parameter = |input: ParseStream| {
        let name = input.parse()?;
        input.parse::<Token![:]>()?;
        input.parse::<syn::Type>().map(|_| name)
    };
    Ok(input.parse_terminated(parameter, Token![,])?.into_iter().collect())
}

/// Everything up to the next override. The compiler will parse it as an expression.
fn override_value(input: ParseStream) -> syn::Result<Computed> {
    let at_next = || {
        let ahead = input.fork();
        ahead.parse::<Token![,]>().is_ok() && (ahead.is_empty() || ahead.peek2(Token![=]))
    };
    let mut code = input.parse::<TokenTree>()?.into_token_stream();
    while !input.is_empty() && !input.peek(Token![;]) && !at_next() {
        code.extend([input.parse::<TokenTree>()?]);
    }
    let span: Span = code.span();
    Ok(Computed { code, span })
}
