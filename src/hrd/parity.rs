// SPDX-License-Identifier: MPL-2.0

//! At a fixed frame rate, fields are shown top and bottom in turn (H.264 D.2.3).

use super::{Findings, Place};
use crate::report::Rule;
use crate::syntax::{Picture, Structure};

/// A picture's part in that sequence.
#[derive(Clone, Copy)]
pub(super) struct Fields {
    au: u64,
    /// Whether the first and the last are bottom fields, unless it is shown as a whole.
    ends: Option<[bool; 2]>,
}

impl Fields {
    pub fn of(picture: &Picture, au: u64) -> Self {
        let ends = match picture.sei.pic_struct {
            _ if picture.structure != Structure::Frame => {
                picture.order.starts_at_bottom.map(|is| [is; 2])
            }
            Some(3) => Some([false, true]),
            Some(4) => Some([true, false]),
            Some(5) => Some([false, false]),
            Some(6) => Some([true, true]),
            _ => picture.order.starts_at_bottom.map(|is| [is, !is]),
        };
        Self { au, ends }
    }

    pub fn au(&self) -> u64 {
        self.au
    }
}

#[derive(Default)]
pub(super) struct Parity {
    /// lastFieldBottom, and the access unit that has set it.
    last: Option<(bool, u64)>,
}

impl Parity {
    pub fn forget(&mut self) {
        self.last = None;
    }

    /// Takes the next picture in output order.
    pub fn show(&mut self, fields: Fields, place: Place, findings: &mut Findings) {
        let Some([first, last]) = fields.ends else {
            return;
        };
        if let Some((before, au)) = self.last.replace((last, fields.au)) {
            findings.judge(Rule::FieldParity, None, place, before != first, || {
                let name = if first { "bottom" } else { "top" };
                format!("Access units {au} and {} show two {name} fields in a row.", fields.au)
            });
        }
    }
}
