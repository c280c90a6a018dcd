//! Finding, reading and checking a query file.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::LitStr;
use syn::ext::IdentExt;
use varanus_lang::limits::MAX_SOURCE;
use varanus_lang::token::Tokens;
use varanus_lang::{Checked, Diagnostic, Diagnostics};

use crate::errors::{error, message};
use crate::tree::{Computed, Inputs};

/// Each is a `compile_error!`.
pub type Errors = Vec<TokenStream>;

pub struct Source {
    written: LitStr,
    path: PathBuf,
    text: String,
}

impl Source {
    /// Looks beside the file that holds the macro, as `include_str!` does, then beside `Cargo.toml`.
    pub fn read(written: &LitStr) -> Result<Source, Errors> {
        let beside_macro =
            written.span().unwrap().local_file().and_then(|file| Some(file.parent()?.to_owned()));
        let folders = beside_macro.into_iter().chain(package_folder());
        let candidates: Vec<_> = folders.map(|folder| folder.join(written.value())).collect();
        let fail = |message: String| vec![error((written.span(), written.span()), &message)];
        let Some(path) = candidates.iter().find(|path| path.exists()) else {
            return Err(fail(format!(
                "there is no file {:?}\nhelp: a path starts from this file's folder, or from that of Cargo.toml",
                written.value()
            )));
        };
        let text = read_text(path)
            .map_err(|cause| fail(format!("cannot read {:?}: {cause}", written.value())))?;
        let path = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        Ok(Source { written: written.clone(), path, text })
    }

    /// Checks the file, with the `let` of each name replaced by the expression of its index.
    pub fn check(&self, overrides: &[Ident]) -> Result<Checked, Errors> {
        let mut tokens = Tokens::lex(&self.text).map_err(|all| self.errors(&all, &[]))?;
        let mut places = Vec::new();
        for name in overrides {
            places.push((tokens.override_with_expression(&name.unraw().to_string()), name));
        }
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        varanus_lang::check_tokens(&tokens, &stem).map_err(|all| self.errors(&all, &places))
    }

    /// The file with those overrides, for the expansion to bind.
    pub fn inputs<'a>(&self, overrides: &[Ident], expressions: &'a [Computed]) -> Inputs<'a> {
        let path = self.path.to_string_lossy();
        let names = overrides.iter().map(|name| name.unraw().to_string());
        let source =
            quote!(::varanus::__private::Source::File(::core::include_str!(#path), &[#(#names),*]));
        Inputs { source, expressions }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// An item that makes Cargo build again when the file changes.
    pub fn dependency(&self) -> TokenStream {
        let path = self.path.to_string_lossy();
        quote!(
            const _: &[u8] = ::core::include_bytes!(#path);
        )
    }

    /// An error about the file as a whole.
    pub fn error(&self, message: &str) -> TokenStream {
        error((self.written.span(), self.written.span()), message)
    }

    fn errors(&self, all: &Diagnostics, overrides: &[(varanus_lang::Span, &Ident)]) -> Errors {
        let in_package = package_folder().and_then(|folder| self.path.strip_prefix(folder).ok());
        let shown = in_package.unwrap_or(&self.path).to_string_lossy();
        let located = |diagnostic: &Diagnostic| match overrides
            .iter()
            .find(|(span, _)| span.range().contains(&diagnostic.span.start))
        {
            Some((_, name)) => error((name.span(), name.span()), &message(diagnostic, all)),
            None => {
                self.error(all.render_one(diagnostic, &shown, false).trim_start_matches("error: "))
            }
        };
        all.iter().map(located).collect()
    }
}

fn package_folder() -> Option<PathBuf> {
    std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from)
}

fn read_text(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SOURCE as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_SOURCE {
        // It may be cut inside a character, and only its size matters now.
        return Ok(String::from_utf8_lossy(&bytes).into_owned());
    }
    String::from_utf8(bytes).map_err(std::io::Error::other)
}
