//! From a site file's TOML to its entries, each with its place.

use ofpp_wire::tree::MAX_NAME;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use varanus_lang::limits::MAX_QUERIES;

use super::is_datapath_id;
use super::page::Fault;

pub type Text = Spanned<String>;
type Value<'a> = Spanned<DeValue<'a>>;

pub struct Entries {
    pub switches: Vec<Text>,
    pub watches: Vec<Watch>,
}

pub struct Watch {
    pub query: Text,
    pub name: Option<Text>,
    /// Each `let`, and its value as `--set` would take it.
    pub set: Vec<(Text, Text)>,
    pub on: Option<Vec<Text>>,
}

pub fn read(text: &str) -> Result<Entries, Fault> {
    let table = DeTable::parse(text).map_err(|error| {
        Fault::new(error.span().unwrap_or(0..0), format!("this is not TOML: {}", error.message()))
    })?;
    let [switches, watches] = keys(table.get_ref(), ["switches", "watch"], "a site file")?;
    let watches = watches.map(one_or_many).unwrap_or_default();
    if watches.is_empty() {
        let help = r#"add `[[watch]]`, and below it `query = "catalogue:NAME"` or a file's path"#;
        return Err(Fault::new(0..0, "there is nothing to watch").help(help.to_owned()));
    }
    if let Some(extra) = watches.get(MAX_QUERIES) {
        return Err(too_many(extra));
    }
    Ok(Entries {
        switches: switches.map(targets).transpose()?.unwrap_or_default(),
        watches: watches.iter().map(watch).collect::<Result<_, _>>()?,
    })
}

pub fn too_many<T>(extra: &Spanned<T>) -> Fault {
    Fault::new(extra.span(), format!("more queries than the limit of {MAX_QUERIES}"))
}

fn watch(entry: &Value<'_>) -> Result<Watch, Fault> {
    let table = entry.get_ref().as_table().ok_or_else(|| expected("`[[watch]]`", entry))?;
    let [query, name, set, on] = keys(table, ["query", "name", "set", "on"], "a `[[watch]]`")?;
    let query = query.ok_or_else(|| Fault::new(entry.span(), "this has no `query`"))?;
    if let Some(on) = on.filter(|on| one_or_many(on).is_empty()) {
        let help = "leave `on` out for every switch".to_owned();
        return Err(Fault::new(on.span(), "this would run on no switch").help(help));
    }
    Ok(Watch {
        query: text(query)?,
        name: name.map(query_name).transpose()?,
        set: set.map(settings).transpose()?.unwrap_or_default(),
        on: on.map(targets).transpose()?,
    })
}

/// The values of these keys, in any letter case. Any other key is a fault.
fn keys<'t, 'a, const N: usize>(
    table: &'t DeTable<'a>,
    known: [&str; N],
    owner: &str,
) -> Result<[Option<&'t Value<'a>>; N], Fault> {
    let mut values = [None; N];
    for (key, value) in table {
        let word = key.get_ref();
        let Some(place) = known.iter().position(|known| known.eq_ignore_ascii_case(word)) else {
            let help = match word.eq_ignore_ascii_case("switches") {
                true => "`switches` goes above the first `[[watch]]`".into(),
                false => format!("its keys are `{}`", known.join("`, `")),
            };
            return Err(Fault::new(key.span(), format!("{owner} has no such key")).help(help));
        };
        if values[place].replace(value).is_some() {
            let message = format!("`{}` is written in two ways; use one", known[place]);
            return Err(Fault::new(key.span(), message));
        }
    }
    Ok(values)
}

fn expected(what: &str, value: &Value<'_>) -> Fault {
    Fault::new(value.span(), format!("expected {what}, not this {}", value.get_ref().type_str()))
}

/// One value stands for a list of one.
fn one_or_many<'t, 'a>(value: &'t Value<'a>) -> &'t [Value<'a>] {
    value.get_ref().as_array().map_or(std::slice::from_ref(value), |array| array)
}

fn text(value: &Value<'_>) -> Result<Text, Fault> {
    match value.get_ref().as_str().map(str::trim) {
        None => Err(expected("text in quotes", value)),
        Some("") => Err(Fault::new(value.span(), "this is empty")),
        Some(text) if text.contains(char::is_control) => {
            Err(Fault::new(value.span(), "this has a control character"))
        }
        Some(text) => Ok(Spanned::new(value.span(), text.into())),
    }
}

fn query_name(value: &Value<'_>) -> Result<Text, Fault> {
    let name = text(value)?;
    fits_a_name(name.get_ref(), &name).map(|()| name)
}

pub fn fits_a_name(name: &str, place: &Text) -> Result<(), Fault> {
    let too_long = || Fault::new(place.span(), format!("a name may have {MAX_NAME} bytes at most"));
    (name.len() <= MAX_NAME).then_some(()).ok_or_else(too_long)
}

fn targets(list: &Value<'_>) -> Result<Vec<Text>, Fault> {
    let mut seen = std::collections::HashSet::new();
    let target = |value: &Value<'_>| {
        let mut target = text(value)?;
        if is_datapath_id(target.get_ref()) {
            target.get_mut().make_ascii_lowercase();
        }
        varanus_rt::check_target(target.get_ref())
            .map_err(|error| Fault::new(value.span(), error.to_string()))?;
        match seen.insert(target.get_ref().clone()) {
            true => Ok(target),
            false => Err(Fault::new(value.span(), "this switch is named twice")),
        }
    };
    one_or_many(list).iter().map(target).collect()
}

fn settings(set: &Value<'_>) -> Result<Vec<(Text, Text)>, Fault> {
    let table = set.get_ref().as_table().ok_or_else(|| expected("`{ NAME = VALUE }`", set))?;
    let mut settings = Vec::new();
    for (name, value) in table {
        if !name.get_ref().chars().all(|c| c.is_alphanumeric() || c == '_') {
            return Err(Fault::new(name.span(), "this cannot be the name of a `let`"));
        }
        let members = one_or_many(value).iter().map(member).collect::<Result<Vec<_>, _>>()?;
        let written = match value.get_ref().is_array() {
            true => format!("[{}]", members.join(", ")),
            false => members.concat(),
        };
        let name = Spanned::new(name.span(), name.get_ref().to_string());
        settings.push((name, Spanned::new(value.span(), written)));
    }
    Ok(settings)
}

/// A value in the query language. Decimal digits are kept as they are, so that a time stays exact.
fn member(value: &Value<'_>) -> Result<String, Fault> {
    match value.get_ref() {
        DeValue::String(_) => text(value).map(Spanned::into_inner),
        DeValue::Integer(number) => u128::from_str_radix(number.as_str(), number.radix())
            .map(|number| number.to_string())
            .map_err(|_| Fault::new(value.span(), "no field or duration has this value")),
        DeValue::Float(number) if !number.as_str().contains(char::is_alphabetic) => {
            Ok(number.as_str().trim_start_matches('+').into())
        }
        _ => Err(expected("a plain number, or text in quotes", value)),
    }
}
