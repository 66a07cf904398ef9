// SPDX-License-Identifier: MPL-2.0

//! Whether the pictures are progressive or interlaced, and which field comes first.

use crate::syntax::{Picture, Structure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ScanType {
    Progressive,
    /// Progressive frames that are shown as two or three fields.
    Pulldown,
    Interlaced,
    /// Some pictures are progressive, and some interlaced.
    Mixed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldOrder {
    TopFirst,
    BottomFirst,
    Mixed,
}

impl ScanType {
    pub fn name(self) -> &'static str {
        ["progressive", "pulldown", "interlaced", "mixed"][self as usize]
    }
}

impl FieldOrder {
    pub fn name(self) -> &'static str {
        ["top-field-first", "bottom-field-first", "mixed"][self as usize]
    }
}

/// Which kinds of picture have come.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scan {
    has_progressive: bool,
    has_interlaced: bool,
    has_repeated_fields: bool,
    has_top_first: bool,
    has_bottom_first: bool,
}

/// For an interlaced picture: whether its frame begins with the bottom field, if it tells.
fn is_bottom_first(picture: &Picture) -> Option<bool> {
    let is_first_field = picture.order.poc % 2 == 0;
    match picture.sei.pic_struct {
        _ if picture.structure == Structure::SecondField => None,
        Some(3 | 10 | 11) => Some(false),
        Some(4 | 9 | 12) => Some(true),
        Some(value @ (1 | 2)) if picture.sequence.is_field_sequence() => {
            Some((value == 2) == is_first_field)
        }
        _ => picture.order.starts_at_bottom,
    }
}

impl Scan {
    pub(super) fn count(&mut self, picture: &Picture) {
        let is_interlaced = match picture.sei.pic_struct {
            Some(0 | 5..=8) => false,
            Some(_) => true,
            None => picture.sequence.tools.has_fields,
        };
        self.has_repeated_fields |= matches!(picture.sei.pic_struct, Some(5 | 6));
        self.has_progressive |= !is_interlaced;
        self.has_interlaced |= is_interlaced;
        if is_interlaced && let Some(is_bottom_first) = is_bottom_first(picture) {
            self.has_top_first |= !is_bottom_first;
            self.has_bottom_first |= is_bottom_first;
        }
    }

    pub fn scan_type(&self) -> Option<ScanType> {
        match (self.has_progressive, self.has_interlaced) {
            _ if self.has_repeated_fields => Some(ScanType::Pulldown),
            (true, true) => Some(ScanType::Mixed),
            (true, false) => Some(ScanType::Progressive),
            (false, true) => Some(ScanType::Interlaced),
            (false, false) => None,
        }
    }

    /// Pulldown has none, as its order turns with each repeated field.
    pub fn field_order(&self) -> Option<FieldOrder> {
        match (self.has_top_first, self.has_bottom_first) {
            _ if self.has_repeated_fields => None,
            (true, true) => Some(FieldOrder::Mixed),
            (true, false) => Some(FieldOrder::TopFirst),
            (false, true) => Some(FieldOrder::BottomFirst),
            (false, false) => None,
        }
    }
}
