// SPDX-License-Identifier: MPL-2.0

//! The identifiers of a SegmentTemplate (5.3.9.4.4).

/// More than any number has.
const MAX_DIGITS: usize = 32;

pub(super) struct Identifiers<'a> {
    pub id: &'a str,
    pub bandwidth: u64,
    pub number: u64,
    pub time: u64,
}

impl Identifiers<'_> {
    fn value(&self, identifier: &str) -> Option<String> {
        let (name, width) = match identifier.split_once('%') {
            Some((name, "d")) => (name, 0),
            Some((name, format)) => {
                (name, format.strip_suffix('d')?.parse().ok().filter(|&width| width <= MAX_DIGITS)?)
            }
            None => (identifier, 0),
        };
        let number = match name {
            "" => return Some("$".to_owned()),
            "RepresentationID" => return Some(self.id.to_owned()),
            "Bandwidth" => self.bandwidth,
            "Number" => self.number,
            "Time" => self.time,
            _ => return None,
        };
        Some(format!("{number:0width$}"))
    }

    /// `spend` is told the length of each part.
    pub fn expand(
        &self,
        template: &str,
        mut spend: impl FnMut(usize) -> Result<(), String>,
    ) -> Result<String, String> {
        let part = |(index, text): (usize, &str)| {
            let part = if index % 2 == 0 { Some(text.to_owned()) } else { self.value(text) };
            let part = part.ok_or("a SegmentTemplate has an identifier that is not known")?;
            spend(part.len() + 1).map(|()| part)
        };
        template.split('$').enumerate().map(part).collect()
    }
}
