// SPDX-License-Identifier: MPL-2.0

//! A line of a manifest, so that it can be given back with true values.

use super::{Protocol, public_name};

#[derive(Clone, Debug, Default)]
pub(crate) struct Tag {
    name: String,
    /// Those of HLS keep their quotes.
    attributes: Vec<(String, String)>,
}

impl Tag {
    pub(super) fn of_line(line: &str) -> Self {
        let (name, list) = line.split_once(':').unwrap_or((line, ""));
        let mut is_quoted = false;
        let pairs = list.split(|c| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        });
        let attribute = |(name, value): (&str, &str)| match name.trim() {
            "URI" => ("URI".to_owned(), format!("\"{}\"", public_name(value.trim_matches('"')))),
            name => (name.to_owned(), value.to_owned()),
        };
        Self {
            name: name.to_owned(),
            attributes: pairs.filter_map(|pair| pair.split_once('=')).map(attribute).collect(),
        }
    }

    pub(super) fn of_element(element: roxmltree::Node) -> Self {
        let attributes = element.attributes().filter(|one| one.namespace().is_none());
        Self {
            name: element.tag_name().name().to_owned(),
            attributes: attributes
                .map(|one| (one.name().to_owned(), one.value().to_owned()))
                .collect(),
        }
    }

    pub(super) fn set(&mut self, name: &str, value: String) {
        match self.attributes.iter_mut().find(|(own, _)| own == name) {
            Some((_, own)) => *own = value,
            None => self.attributes.push((name.to_owned(), value)),
        }
    }

    pub(super) fn remove(&mut self, names: &[&str]) {
        self.attributes.retain(|(own, _)| !names.contains(&own.as_str()));
    }

    pub(super) fn line(&self, protocol: Protocol) -> String {
        let attribute = |(name, value): &(String, String)| match protocol {
            Protocol::Hls => format!("{name}={value}"),
            Protocol::Dash => {
                format!(" {name}=\"{}\"", html_escape::encode_double_quoted_attribute(value))
            }
        };
        let attributes: Vec<_> = self.attributes.iter().map(attribute).collect();
        match protocol {
            Protocol::Hls => format!("{}:{}", self.name, attributes.join(",")),
            Protocol::Dash => format!("<{}{}>", self.name, attributes.concat()),
        }
    }
}
