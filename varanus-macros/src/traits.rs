//! `PartialEq` and `Serialize` for a query's struct, unless the program brings its own.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::quote;

use crate::header::Header;

pub fn implementations(header: &Header, name: &Ident) -> TokenStream {
    let unless_brought = |wanted: &str| {
        let brought = header.settings.iter().flat_map(|it| when_named(it.clone(), wanted));
        let conditions = &header.conditions;
        quote!(#conditions #[cfg(not(any(#(#brought),*)))])
    };
    let (comparable, serializable) = (unless_brought("PartialEq"), unless_brought("Serialize"));
    quote! {
        #comparable
        impl ::core::cmp::PartialEq for #name {
            fn eq(&self, other: &Self) -> ::core::primitive::bool {
                self.__match == other.__match
            }
        }

        #serializable
        impl ::varanus::__private::serde::Serialize for #name {
            fn serialize<__S: ::varanus::__private::serde::Serializer>(
                &self,
                serializer: __S,
            ) -> ::core::result::Result<__S::Ok, __S::Error> {
                ::varanus::__private::serde::Serialize::serialize(&self.__match, serializer)
            }
        }
    }
}

/// The `cfg` predicates under which an attribute names a trait. A longer name counts, since a derive
/// such as `SerializeDisplay` implements the trait too.
fn when_named(attribute: TokenStream, wanted: &str) -> Vec<TokenStream> {
    let (mut predicates, mut tokens) = (Vec::new(), attribute.into_iter());
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Ident(word) if word == "cfg_attr" => {
                let Some(TokenTree::Group(inside)) = tokens.next() else { continue };
                let is_comma =
                    |it: &TokenTree| matches!(it, TokenTree::Punct(it) if it.as_char() == ',');
                let mut inside = inside.stream().into_iter();
                let predicate: TokenStream =
                    inside.by_ref().take_while(|it| !is_comma(it)).collect();
                let inner = when_named(inside.collect(), wanted);
                predicates.extend(inner.iter().map(|inner| quote!(all(#predicate, #inner))));
            }
            TokenTree::Ident(word) if word.to_string().contains(wanted) => {
                predicates.push(quote!(all()));
            }
            TokenTree::Group(group) => predicates.extend(when_named(group.stream(), wanted)),
            _ => {}
        }
    }
    predicates
}
