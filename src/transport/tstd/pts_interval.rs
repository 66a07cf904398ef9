// SPDX-License-Identifier: MPL-2.0

//! The rules on how access units are carried and stamped, which need no buffer (2.7.4, 2.14.1).

use super::TstdFindings;
use crate::engine::AuInfo;
use crate::hrd::HrdTime;
use crate::report::Rule;
use crate::syntax::{FixedRate, Structure};
use crate::transport::time::{CLOCK_RATE, nanos};
use crate::transport::video::Unit;

const LONGEST_INTERVAL: i64 = CLOCK_RATE * 7 / 10;
/// More than any reordering spans.
const MAX_WAITING: usize = 40;

#[derive(Default)]
pub(super) struct PtsIntervalCheck {
    /// Coded PTS that a later one may still precede, latest first, each with `unstamped` as it was then.
    waiting: Vec<(i64, u64)>,
    shown: Option<(i64, u64)>,
    unstamped: u64,
    /// Whether an access unit has come since the start or a break, and whether it lets a still picture follow.
    previous: Option<bool>,
}

impl PtsIntervalCheck {
    pub fn interrupt(&mut self) {
        *self = Self::default();
    }

    /// Returns whether it is a still picture, if its program `may_be_still`.
    pub fn check(
        &mut self,
        unit: &Unit,
        au_info: &AuInfo,
        may_be_still: bool,
        findings: &mut TstdFindings,
    ) -> bool {
        let picture = au_info.picture.as_ref().map(|(picture, _)| picture);
        let is_second_field =
            picture.is_some_and(|picture| picture.structure == Structure::SecondField);
        let is_still = may_be_still
            && au_info.has_sps
            && picture.is_some_and(|picture| picture.starts_sequence)
            && self.previous.unwrap_or(true);
        // The first may have lost its start. Broadcasts give the two fields of a frame one delimiter.
        let needs_delimiter = self.previous.replace(is_still || au_info.ends_sequence).is_some()
            && picture.is_some()
            && !is_second_field;
        if needs_delimiter && !au_info.has_delimiter {
            findings.fail(Rule::MissingDelimiter, unit.place, || {
                "The access unit does not begin with a delimiter.".to_owned()
            });
        }
        let Some(stamps) = unit.stamps else {
            self.unstamped += u64::from(!is_second_field);
            return is_still;
        };
        self.waiting.insert(
            self.waiting.partition_point(|&(pts, _)| pts > stamps.pts),
            (stamps.pts, self.unstamped),
        );
        let is_fixed =
            au_info.format().is_some_and(|format| format.sequence.fixed_rate != FixedRate::No);
        while let Some(&(pts, unstamped)) = self
            .waiting
            .last()
            .filter(|&&(pts, _)| pts <= stamps.dts || self.waiting.len() > MAX_WAITING)
        {
            self.waiting.pop();
            let Some((last, before)) = self.shown.replace((pts, unstamped)) else {
                continue;
            };
            // Pictures that each have a PTS may come as slowly as they like, unless the stream has promised a rate.
            let had_picture = unstamped != before || (is_fixed && 2 * unit.duration < pts - last);
            if pts - last > LONGEST_INTERVAL && had_picture && !may_be_still {
                findings.fail(Rule::PtsInterval, unit.place, || {
                    format!(
                        "Two PTS are {} apart, and 700 ms are allowed.",
                        HrdTime::from_nanos(nanos(pts - last))
                    )
                });
            }
        }
        is_still
    }
}
