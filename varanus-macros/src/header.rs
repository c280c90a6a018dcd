//! `pub query Name(parameters)`: the Rust side of a named query.

use proc_macro2::{Ident, TokenStream};
use quote::ToTokens;
use syn::parse::ParseStream;
use syn::{Attribute, Visibility, parenthesized, token};

#[derive(Clone)]
pub struct Header {
    /// Doc comments, `cfg` and the like.
    pub attributes: TokenStream,
    /// The `cfg` attributes alone, which every generated item needs.
    pub conditions: TokenStream,
    /// What is inside each attribute but the doc comments. `varanus(...)` is here and not above.
    pub settings: Vec<TokenStream>,
    pub documented: bool,
    pub visibility: TokenStream,
    pub keyword: Ident,
    /// `None` for `*`.
    pub name: Option<Ident>,
    /// What stood in the parentheses.
    pub parameters: TokenStream,
}

impl Header {
    pub fn parse(input: ParseStream) -> syn::Result<Header> {
        let attributes = input.call(Attribute::parse_outer)?;
        let visibility: Visibility = input.parse()?;
        let keyword: Ident = input.parse()?;
        if !keyword.to_string().eq_ignore_ascii_case("query") {
            return Err(syn::Error::new(keyword.span(), "expected `query`"));
        }
        let name = match input.parse::<Option<syn::Token![*]>>()? {
            Some(_) => None,
            None => Some(input.parse()?),
        };
        let mut parameters = TokenStream::new();
        if input.peek(token::Paren) {
            let inside;
            parenthesized!(inside in input);
            parameters = inside.parse()?;
        }
        let conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
        let settings = attributes.iter().filter(|attribute| !attribute.path().is_ident("doc"));
        let passed_on = attributes.iter().filter(|attribute| !attribute.path().is_ident("varanus"));
        Ok(Header {
            settings: settings.map(|attribute| attribute.meta.to_token_stream()).collect(),
            conditions: quote::quote!(#(#conditions)*),
            documented: attributes.iter().any(|attribute| attribute.path().is_ident("doc")),
            attributes: quote::quote!(#(#passed_on)*),
            visibility: quote::quote!(#visibility),
            keyword,
            name,
            parameters,
        })
    }
}
