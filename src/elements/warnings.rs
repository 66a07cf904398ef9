// SPDX-License-Identifier: MPL-2.0

//! The sentences of bus warnings and errors, and the limit on how often they come.

use std::collections::HashMap;
use std::sync::Mutex;

use super::lock;
use crate::hrd::{Began, Buffer, Fault, FaultDetail, Reading};
use crate::report::Rule;
use crate::timestamps::SECOND;
use crate::transport::StreamId;

/// Each rule of each stream gives one warning in this much running time.
const INTERVAL: i64 = 10 * SECOND;

fn kilobits(bits: u64) -> String {
    format!("{:.3} kbit", bits as f64 / 1e3)
}

fn buffer_fault(fault: Fault, au: u64, reading: &Reading) -> String {
    match fault {
        // A timer may have raised it, so how late the picture will be is not known yet.
        Fault::Underflow(Buffer::MeasuredCpb, _) => {
            format!("Access unit {au} had not arrived by its removal time.")
        }
        Fault::Underflow(..) => format!(
            "Access unit {au} is complete {:.3} ms after its removal time.",
            reading.amount as f64 / 1e6
        ),
        Fault::Overflow(Buffer::Dpb, _) => format!(
            "At access unit {au} the buffer holds {} frames, and has room for {}.",
            reading.size + reading.amount,
            reading.size
        ),
        _ => format!(
            "At access unit {au} the buffer holds {} more than its {}.",
            kilobits(reading.amount),
            kilobits(reading.size)
        ),
    }
}

/// What has happened, and whose fault it is.
pub(super) fn sentence(Began { fault, place, evidence, .. }: &Began, culprit: &str) -> String {
    let what = match evidence {
        FaultDetail::Reading(reading) => buffer_fault(*fault, place.au, reading),
        FaultDetail::Detail(detail) => format!("At access unit {}: {detail}", place.au),
    };
    format!("{}. {what} Look at the {culprit}.", fault.rule().name())
}

struct LastWarning {
    running_time: i64,
    left_out: u64,
}

/// What is warned of.
pub(super) type Subject = (Option<StreamId>, Rule);

#[derive(Default)]
pub(super) struct WarningLimit(Mutex<HashMap<Subject, LastWarning>>);

impl WarningLimit {
    /// The text to post, unless it is too soon for that.
    pub fn admit(&self, subject: Subject, running_time: i64, text: String) -> Option<String> {
        let mut last = lock(&self.0);
        if let Some(last) = last.get_mut(&subject)
            && (running_time - last.running_time).abs() < INTERVAL
        {
            last.left_out += 1;
            return None;
        }
        Some(match last.insert(subject, LastWarning { running_time, left_out: 0 }) {
            Some(LastWarning { left_out: count @ 1.., .. }) => {
                format!("{text} Since the last warning, this has happened {count} more times.")
            }
            _ => text,
        })
    }

    pub fn reset(&self) {
        lock(&self.0).clear();
    }
}
