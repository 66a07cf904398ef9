// SPDX-License-Identifier: MPL-2.0

//! Which NAL units come before an access unit's slices, as delivery formats prescribe.

use super::nal::Role;
use super::{Kind, SetKind};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Composition {
    pub begins_with_delimiter: bool,
    pub vps_count: u8,
    pub sps_count: u8,
    pub pps_count: u8,
    pub has_set_after_sei: bool,
    pub has_other_layer: bool,
    has_units: bool,
    has_sei: bool,
}

impl Composition {
    pub(super) fn count(&mut self, role: Role, kind: Kind) {
        let is_first = !std::mem::replace(&mut self.has_units, true);
        self.begins_with_delimiter |= is_first && kind == Kind::Delimiter;
        self.has_set_after_sei |= self.has_sei && matches!(kind, Kind::Set(_));
        self.has_sei |= kind == Kind::Sei;
        self.has_other_layer |= matches!(role, Role::Foreign | Role::ForeignPrefix);
        let count = match kind {
            Kind::Set(SetKind::Vps) => &mut self.vps_count,
            Kind::Set(SetKind::Sps) => &mut self.sps_count,
            Kind::Set(SetKind::Pps) => &mut self.pps_count,
            _ => return,
        };
        *count = count.saturating_add(1);
    }
}
