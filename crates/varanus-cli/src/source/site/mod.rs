//! A site file: the switches, and the queries to run there with their settings.
//!
//! `entries` reads its TOML, and `page` points at its lines.

mod entries;
mod page;

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use annotate_snippets::Level;
use anyhow::Result;
use entries::{Text, Watch};
use page::{Fault, Page};
use varanus_lang::limits::{MAX_ERRORS, MAX_QUERIES};
use varanus_lang::{Diagnostics, check_text};

use super::file::{self, Content, File};
use super::{Loaded, Rejected, Source, saved, text};
use crate::catalogue;
use crate::terminal::{Brush, say};

/// What a site file says besides its queries.
pub struct Site {
    pub switches: Vec<String>,
    /// The query files that it names.
    pub files: Vec<PathBuf>,
    page: Page,
    /// The switches in every `on`.
    named: Vec<Text>,
}

/// Whether a file's text is a site's. Its start tells; failing that, its name does.
pub fn is_one(name: &str, text: &str) -> bool {
    let mut lines = text.split(['\n', '\r']).map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
    let words = first.trim_start_matches(['[', ' ', '\t', '"', '\'']).to_ascii_lowercase();
    let word = words.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    let is_other = ["let", "see", "not"].contains(&word)
        || (word == "query" && !words[word.len()..].trim_start().starts_with('='))
        || words.starts_with(['/', '{'])
        || first == "[";
    ["switches", "watch"].contains(&word)
        || (name.to_ascii_lowercase().ends_with(".toml") && !is_other)
}

/// Whether this is how a switch that connects to us is named.
pub fn is_datapath_id(name: &str) -> bool {
    name.len() == 16 && name.bytes().all(|digit| digit.is_ascii_hexdigit())
}

/// All of a site's queries, and the warnings about the chosen ones.
pub fn load(
    path: &Path,
    name: &str,
    text: &str,
    is_chosen: impl Fn(&str) -> bool,
) -> Result<Source> {
    let page = Page { name: name.into(), text: text.into() };
    let entries = entries::read(text).map_err(|fault| page.reject(&fault))?;
    let mut site = Site {
        switches: entries.switches.iter().map(|switch| switch.get_ref().clone()).collect(),
        files: Vec::new(),
        page,
        named: entries.watches.iter().flat_map(|watch| watch.on.clone()).flatten().collect(),
    };
    if !site.switches.is_empty() {
        site.check_places(&[], true)?;
    }

    let folder = path.parent().unwrap_or(Path::new(""));
    let (mut queries, mut warnings, mut errors) = (Vec::new(), String::new(), Vec::new());
    let mut firsts = HashMap::new();
    for watch in &entries.watches {
        let place = watch.name.as_ref().unwrap_or(&watch.query);
        let source = match site.load_watch(watch, folder, &is_chosen) {
            Ok(source) => source,
            Err(error) => {
                errors.push(error.0);
                if errors.len() == MAX_ERRORS {
                    break;
                }
                continue;
            }
        };
        let mut names = source.queries.iter().map(|loaded| loaded.query.name());
        let first = |name: &str| Some((name.to_owned(), firsts.insert(name.to_owned(), place)?));
        if let Some((name, first)) = names.find_map(first) {
            let line = site.page.line_of(&first.span());
            let fault = Fault::new(place.span(), format!("line {line} has a query `{name}` too"));
            let help = "give one of them a `name` of its own".to_owned();
            errors.push(site.page.reject(&fault.help(help)).0);
        }
        // A file that runs twice has the same warnings twice.
        if !warnings.contains(&source.warnings) {
            warnings += &source.warnings;
        }
        queries.extend(source.queries);
        if queries.len() > MAX_QUERIES {
            return Err(site.page.reject(&entries::too_many(&watch.query)).into());
        }
    }
    match errors.is_empty() {
        true => Ok(Source { queries, warnings, site: Some(site) }),
        false => Err(Rejected(errors.concat()).into()),
    }
}

impl Site {
    /// Refuses an `on` that names neither one of these switches, nor one of the file's, nor one that
    /// may connect to us.
    pub fn check_places(&self, others: &[String], listens: bool) -> Result<(), Rejected> {
        let is_known = |name: &String| match is_datapath_id(name) {
            true => listens,
            false => {
                !varanus_rt::is_listener(name)
                    && (self.switches.iter().any(|it| varanus_rt::named(it).0 == name)
                        || others.contains(name))
            }
        };
        let Some(unknown) = self.named.iter().find(|name| !is_known(name.get_ref())) else {
            return Ok(());
        };
        let help = "`on` takes a switch as `switches` or the command line has it, or the datapath \
                    id of one that connects to us, in 16 hex digits";
        let fault = Fault::new(unknown.span(), "no such switch is watched").help(help.to_owned());
        Err(self.page.reject(&fault))
    }

    fn load_watch(
        &mut self,
        watch: &Watch,
        folder: &Path,
        is_chosen: impl Fn(&str) -> bool,
    ) -> Result<Source, Rejected> {
        let named = watch.query.get_ref();
        let property = named.split_once(':').and_then(|(prefix, property)| {
            format!("{prefix}:").eq_ignore_ascii_case(catalogue::PREFIX).then_some(property)
        });
        let path = match property {
            Some(property) => format!("{}{property}", catalogue::PREFIX).into(),
            // Alone, that would be standard input.
            None if named == "-" => folder.join("./-"),
            None => folder.join(named),
        };
        self.files.extend(property.is_none().then(|| path.clone()));

        let at_query = |error: anyhow::Error| {
            let text = format!("{error:#}");
            let (message, help) = text.split_once("\nhelp: ").unzip();
            let fault = Fault::new(watch.query.span(), message.unwrap_or(&text));
            self.page.reject(&fault.help(help.map(String::from)))
        };
        let setting =
            |(name, value): &(Text, Text)| (name.get_ref().clone(), value.get_ref().clone());
        let overrides: Vec<_> = watch.set.iter().map(setting).collect();
        let file = file::read(&path, &overrides).map_err(at_query)?;
        let mut source = match (&file.content, watch.set.first()) {
            (Content::Text(text), _) => {
                let text = text.trim_start_matches('\u{feff}');
                let checked = check_text(text, &file.stem, &overrides)
                    .map_err(|errors| self.place_errors(&errors, &file, text, watch))?;
                for unset in checked.unset.iter() {
                    let name = checked.unset.text(unset.span);
                    let help = unset.help.as_ref().map(|help| {
                        help.replace(&format!("--set {name}=VALUE"), &format!("set.{name} = VALUE"))
                    });
                    let fault = Fault::new(watch.query.span(), &unset.message).help(help);
                    say(format_args!("{}\n", self.page.render(Level::WARNING, &fault).trim_end()));
                }
                let count = checked.queries.len();
                let is_chosen = |own: &str| is_chosen(&name_of(watch, own, count));
                text::of_checked(&file, text, checked, is_chosen).map_err(at_query)?
            }
            (Content::Saved(json), None) => {
                let queries = saved::load(&file.name, json).map_err(at_query)?;
                Source { queries, warnings: String::new(), site: None }
            }
            (Content::Saved(_), Some((name, _))) => {
                let message = format!("{} is already compiled, so it has no `let`", file.name);
                return Err(self.page.reject(&Fault::new(name.span(), message)));
            }
            (Content::Site(_), _) => {
                return Err(at_query(anyhow::anyhow!("a site file cannot name another")));
            }
        };

        let count = source.queries.len();
        let on = watch.on.as_ref().map(|on| on.iter().map(|it| it.get_ref().clone()).collect());
        let adopt = |loaded: Loaded| {
            let name = name_of(watch, loaded.query.name(), count);
            entries::fits_a_name(&name, watch.name.as_ref().unwrap_or(&watch.query))?;
            let (query, is_from_catalogue) = (loaded.query.named(name), property.is_some());
            Ok(Loaded { query, is_from_catalogue, on: on.clone(), ..loaded })
        };
        let queries: Result<_, Fault> = source.queries.into_iter().map(adopt).collect();
        source.queries = queries.map_err(|fault| self.page.reject(&fault))?;
        Ok(source)
    }

    /// Shows an error that a setting caused at that setting, and any other in the query's own file.
    fn place_errors(
        &self,
        errors: &Diagnostics,
        file: &File,
        text: &str,
        watch: &Watch,
    ) -> Rejected {
        let colour = Brush::of(&io::stderr()).coloured;
        let shown = errors.iter().take(MAX_ERRORS).map(|error| {
            let mut spans = [error.span].into_iter().chain(error.related.iter().map(|it| it.0));
            match spans.find_map(|span| setting_at(span.start.checked_sub(text.len())?, watch)) {
                Some(setting) => {
                    let fault = Fault::new(setting.span(), &error.message);
                    self.page.render(Level::ERROR, &fault.help(error.help.clone()))
                }
                None => errors.render_one(error, &file.name, colour) + "\n\n",
            }
        });
        let named_here = Fault::new(watch.query.span(), format!("{} is named here", file.name));
        let is_in_file = errors.iter().any(|error| error.span.start <= text.len());
        let note = is_in_file.then(|| self.page.render(Level::NOTE, &named_here));
        Rejected(shown.chain(note).collect())
    }
}

/// The name or value that is so far past the end of a query's text. The checks see each setting
/// there, on a line of its own as `NAME=VALUE`.
fn setting_at(offset: usize, watch: &Watch) -> Option<&Text> {
    let mut left = offset.checked_sub(1)?;
    watch.set.iter().flat_map(|(name, value)| [name, value]).find(|part| {
        let is_here = left <= part.get_ref().len();
        left = left.saturating_sub(part.get_ref().len() + 1);
        is_here
    })
}

/// What one of a file's `count` queries is called. If it has several, `name` goes before their own.
fn name_of(watch: &Watch, own: &str, count: usize) -> String {
    match &watch.name {
        None => own.into(),
        Some(name) if count == 1 => name.get_ref().clone(),
        Some(name) => format!("{}.{own}", name.get_ref()),
    }
}
