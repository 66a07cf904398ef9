// SPDX-License-Identifier: MPL-2.0

//! What is known about each rule.

use super::Rule;

/// What a rule is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    /// The elementary stream, by H.264 or H.265.
    Video,
    /// The elementary stream, by a limit that the user has set.
    Delivery,
    /// What a named target asks.
    Target,
    /// What an HLS playlist or a DASH MPD says of its segments.
    Manifest,
    /// What a target or a manifest's standard only advises.
    Advice,
    /// The container's timestamps, which can be wrong while the video conforms.
    Container,
    /// The transport stream, by H.222.0.
    Multiplex,
    /// The audio's buffers in a transport stream, by H.222.0.
    Audio,
    /// The times at which a live feed really arrives.
    Arrival,
}

/// Whose fault it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Culprit {
    Encoder,
    Multiplexer,
    Network,
}

impl Culprit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Encoder => "encoder",
            Self::Multiplexer => "multiplexer",
            Self::Network => "network",
        }
    }
}

/// What a repair has to change for a rule to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cure {
    /// Nothing in particular: new signalling never has the fault.
    Rewrite,
    /// The bit rate or the CPB size.
    Buffer,
    DpbSize,
    ReorderDepth,
    /// The fixed frame rate has to go.
    VariableRate,
    FinerTick,
    /// The limits on a picture's bytes and latency have to go.
    NoLimits,
    /// The level, or else the times or the buffer.
    Level,
    LevelOnly,
    /// No signalling can cure it.
    None,
}

pub(crate) struct Definition {
    /// Stable: programs match on it.
    pub name: &'static str,
    pub layer: Layer,
    /// For H.264 and for H.265, or for HLS and for DASH. Empty where the rule does not apply.
    pub clauses: [&'static str; 2],
    /// Its number in ETSI TR 101 290.
    pub indicator: Option<&'static str>,
    /// Unless the check finds another.
    pub culprit: Culprit,
    pub cure: Cure,
    /// Whether one cause breaks the rule at scattered pictures, so that a single good picture does
    /// not show that the fault is over.
    pub is_intermittent: bool,
    /// These three are Markdown.
    #[cfg_attr(not(test), allow(dead_code))]
    pub meaning: &'static str,
    pub cause: &'static str,
    pub remedy: &'static str,
}

impl Rule {
    pub fn name(self) -> &'static str {
        self.definition().name
    }

    /// Its name as one word, as the command line and the metrics have it.
    pub fn id(self) -> String {
        self.name().to_lowercase().replace(' ', "-")
    }

    /// Its usual cause and its remedy, as plain text.
    pub fn advice(self) -> [String; 2] {
        [self.definition().cause, self.definition().remedy].map(|text| text.replace('`', ""))
    }

    pub fn layer(self) -> Layer {
        self.definition().layer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(rule: Rule) -> String {
        let Definition { name, layer, clauses, meaning, cause, remedy, .. } = *rule.definition();
        let name = if name.contains(' ') { name.to_owned() } else { format!("`{name}`") };
        let clause = match (layer, clauses) {
            (Layer::Arrival, _) => "measured arrival".to_owned(),
            (Layer::Delivery, _) => "delivery limit".to_owned(),
            (Layer::Target | Layer::Advice, _) => "[by target](delivery.md#targets)".to_owned(),
            (Layer::Manifest, [hls, ""]) => hls.to_owned(),
            (Layer::Manifest, [hls, dash]) => format!("{hls}, {dash}"),
            (Layer::Multiplex | Layer::Audio, [h264, h265]) if h264 == h265 => {
                format!("H.222.0 {h264}")
            }
            (Layer::Multiplex, [h264, h265]) => format!("H.222.0 {h264}, {h265}"),
            (_, [h264, ""]) => format!("H.264 {h264}"),
            (_, ["", h265]) => format!("H.265 {h265}"),
            (_, [h264, h265]) => format!("{h264}, {h265}"),
        };
        format!("| {name} | {clause} | {meaning} | {cause} | {remedy} |")
    }

    #[test]
    fn the_manual_has_a_row_for_each_rule_and_no_other() {
        let manual = include_str!("../../docs/rules.md").lines();
        let table = manual.skip_while(|line| !line.starts_with("|---")).skip(1);
        let found: Vec<_> = table.take_while(|line| line.starts_with('|')).collect();
        let rows: Vec<_> = Rule::ALL.iter().map(|&rule| row(rule)).collect();
        assert!(found == rows, "the table should read:\n{}", rows.join("\n"));
    }
}
