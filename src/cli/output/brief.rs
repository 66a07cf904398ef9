// SPDX-License-Identifier: MPL-2.0

//! A line for each video, and a tally.

use std::fmt;

use super::{printable, summary};
use crate::cli::record::{Record, Verdict};
use crate::cli::units::{counted, grouped};

pub fn line(record: &Record) -> String {
    let mut reasons = summary::names(record.broken_rules().filter(|&rule| record.counts(rule)));
    reasons.extend(record.has_counted_outage().then(|| "outage".to_owned()));
    reasons.extend(record.complaint());
    let reasons =
        if reasons.is_empty() { String::new() } else { format!(": {}", reasons.join(", ")) };
    printable(&format!("{}: {}{reasons}", record.name, summary::headline(record))) + "\n"
}

#[derive(Default)]
pub struct Tally([u64; Verdict::ALL.len()]);

impl Tally {
    pub fn count(&mut self, verdict: Verdict) {
        self.0[verdict as usize] += 1;
    }

    pub fn worst(&self) -> Verdict {
        Verdict::ALL
            .into_iter()
            .rfind(|&verdict| self.0[verdict as usize] > 0)
            .unwrap_or(Verdict::Unreadable)
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [conforming, untested, failing, unread] = self.0.map(grouped);
        let videos = counted(self.0.iter().sum(), "video");
        write!(
            f,
            "{videos}: {conforming} conforming, {failing} not conforming, {untested} not wholly checked, {unread} not wholly read"
        )
    }
}
