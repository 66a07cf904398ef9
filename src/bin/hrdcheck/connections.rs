// SPDX-License-Identifier: MPL-2.0

//! Joins what the connections to one input have brought, each of which counts from zero.

use serde_json::json;

use crate::fields::Fields;

/// The counters in `stats` that are summed over all connections.
const COUNTERS: [&str; 15] = [
    "continuity-errors",
    "access-units",
    "tested-access-units",
    "unpaced-access-units",
    "breaks",
    "underflows",
    "overflows",
    "violations",
    "measured-underflows",
    "measured-overflows",
    "underflow-episodes",
    "overflow-episodes",
    "violation-episodes",
    "measured-underflow-episodes",
    "measured-overflow-episodes",
];

#[derive(Clone, Debug, Default)]
pub struct Connections {
    /// The statistics of those that have ended.
    earlier: Fields,
    /// Added to running times, so that a new connection follows the last.
    time_offset: i64,
    latest_time: i64,
}

impl Connections {
    /// Moves a message to its time among all connections.
    pub fn place(&mut self, message: &mut Fields) {
        message.shift_time(self.time_offset);
        self.latest_time = self.latest_time.max(message.number("running-time"));
    }

    /// The statistics of the present connection, with the counts of all.
    pub fn sum(&self, stats: Fields) -> Fields {
        Self::add(&self.earlier, stats)
    }

    pub fn add(earlier: &Fields, mut stats: Fields) -> Fields {
        if stats.0.contains_key("transport") {
            let transport = Self::add(&earlier.object("transport"), stats.object("transport"));
            stats.0.insert("transport".to_owned(), transport.0.into());
        }
        for name in COUNTERS {
            let Some(sum) = stats.optional(name).map(|own| own + earlier.number(name)) else {
                continue;
            };
            stats.0.insert(name.to_owned(), sum.into());
        }
        let mut untested: Vec<(String, i64)> = Vec::new();
        for one in [earlier, &stats].into_iter().flat_map(|stats| stats.list("untested")) {
            match untested.iter_mut().find(|(reason, _)| reason == one.text("reason")) {
                Some((_, count)) => *count += one.number("access-units"),
                None => untested.push((one.text("reason").to_owned(), one.number("access-units"))),
            }
        }
        let entry = |(reason, count)| json!({ "reason": reason, "access-units": count });
        stats.0.insert("untested".to_owned(), untested.into_iter().map(entry).collect());
        stats
    }

    /// `sum` is the last that was made for the connection.
    pub fn end(&mut self, sum: &Fields) {
        (self.earlier, self.time_offset) = (sum.clone(), self.latest_time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reasons_for_untested_pictures_add_up_like_the_pictures() {
        let stats = |count: i64| {
            let untested = [json!({ "reason": "before-start", "access-units": count })];
            let fields = json!({ "access-units": 10 * count, "untested": untested });
            Fields(fields.as_object().unwrap().clone())
        };
        let mut connections = Connections::default();
        connections.end(&connections.sum(stats(3)));
        let sum = connections.sum(stats(4));
        assert_eq!([&sum, &sum.list("untested")[0]].map(|one| one.number("access-units")), [70, 7]);
    }
}
