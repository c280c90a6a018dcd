//! A short way to write a trace's lines.
//!
//! A line is `TIME IN_PORT HEADERS`, then `> OUT_PORT CHANGES` for each copy; with none it is a
//! drop. Headers are `field=value`, and words that stand for several. Later ones win.

use serde_json::{Map, Value, json};

fn scalar(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|_| text.into())
}

fn add_headers(fields: &mut Map<String, Value>, text: &str, words: &toml::Value) {
    for word in text.split_whitespace() {
        match word.split_once('=') {
            Some((field, value)) => drop(fields.insert(field.into(), scalar(value))),
            None => add_headers(fields, words[word].as_str().unwrap(), words),
        }
    }
}

/// The same line in JSON, given a table of words. It panics if the line is not well written.
pub fn trace_line(line: &str, words: &toml::Value) -> String {
    let event = |port_key: &str, text: &str| {
        let (port, headers) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        let mut fields = Map::from_iter([(port_key.to_owned(), scalar(port))]);
        add_headers(&mut fields, headers, words);
        fields
    };
    let (time, events) = line.split_once(' ').unwrap();
    let mut events = events.split('>');
    let mut passage = event("inPt", events.next().unwrap());
    passage.insert("time".into(), scalar(time));
    passage.insert(
        "egress".into(),
        json!(events.map(|copy| event("outPt", copy)).collect::<Vec<_>>()),
    );
    Value::Object(passage).to_string()
}
