//! `varanus!`: a bare query is an expression, and named queries are items.

use heck::ToSnakeCase;
use proc_macro2::TokenStream;
use quote::quote;

use crate::feed::Feed;
use crate::{errors, tree, typed};

pub fn expand(input: TokenStream) -> TokenStream {
    let feed = Feed::new(input);
    let file = match varanus_lang::check_tokens(&feed.tokens, "query") {
        Ok(file) => file,
        Err(all) => {
            let each = all
                .iter()
                .map(|it| errors::error(feed.locate(it.span), &errors::message(it, &all)));
            let each: Vec<_> = each.collect();
            return match &feed.headers[..] {
                [] => errors::for_expression(&each),
                headers => errors::for_items(&each, headers),
            };
        }
    };
    let packed = feed.tokens.pack();
    let source = quote!(::varanus::__private::Source::Macro(#packed));
    let inputs = tree::Inputs { source, expressions: &feed.expressions };
    if feed.headers.is_empty() {
        return tree::untyped(&file.queries[0], &inputs);
    }
    let items = file.queries.into_iter().zip(&feed.headers).map(|(mut query, header)| {
        query.name = query.name.to_snake_case();
        typed::items(header, &query, &tree::build(&query, &inputs))
    });
    items.collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_named_query_expands_to_a_struct_and_a_call_that_binds_it() {
        let input = quote::quote! {
            pub query Stray(inside: Port) {
                see p: arrival | p.inPt = {inside}, p.nwSrc in 10.0.0.0/8;
                see out: egress same | out.tpDst != 80
            }
        };
        let code = super::expand(input).to_string().replace("; ", ";\n").replace("} ", "}\n");
        insta::assert_snapshot!(code);
    }
}
