// SPDX-License-Identifier: MPL-2.0

//! Gives a picture its place in output order, where a loss or a false reorder depth may mislead its POC.

use super::Timestamper;
use crate::syntax::Structure;
use crate::timestamps::order::OrderPlace;
use crate::timestamps::{PictureTimes, Succession};

impl Timestamper {
    /// Puts a picture in output order, unless it cannot be read or comes after its turn.
    pub(super) fn place(&mut self, picture: &PictureTimes) -> Option<OrderPlace> {
        let (stages, mut order) = (&mut self.stages, picture.order?);
        let previous = std::mem::replace(&mut self.order, picture.order);
        if picture.succession != Succession::Direct {
            self.upstream_kind.interrupt();
        }
        let follows_unplaced =
            || stages.window.newest().is_some_and(|newest| newest.place.is_none());
        if order.structure == Structure::SecondField && follows_unplaced() && previous.is_some() {
            return None;
        }
        // Whether its times put it after the picture that its count puts it before.
        let is_later = || {
            let other = stages.window.get(stages.order.overtaken_by(&order)?)?;
            let pts = if !self.upstream_kind.is_in_decoding_order() && !self.follows_arrival {
                picture.given.pts.zip(other.given.pts)
            } else {
                None
            };
            let sei = picture.sei.and_then(|sei| sei.output).zip(other.sei.map(|sei| sei.output));
            let sei = if picture.succession != Succession::Adrift { sei } else { None };
            pts.or(sei).map(|(own, theirs)| own > theirs)
        };
        match picture.succession {
            Succession::Direct if !stages.order.is_too_late(&order) => {}
            Succession::Direct => match is_later() {
                // The picture that started the counts again was lost without a trace.
                Some(true) if order.is_depth_signalled => order.resets = true,
                // Some streams reorder more than they declare.
                is_later => {
                    stages.order.learn_from_mistake(&order);
                    if is_later == Some(false) {
                        return None;
                    }
                }
            },
            _ if order.resets => stages.order.forget_encoder(),
            _ if order.structure == Structure::SecondField => {}
            // After a loss the counts may have started again unseen.
            _ if stages.order.overtaken_by(&order).is_none() => order.resets = true,
            _ => order.resets = is_later().unwrap_or_else(|| stages.order.is_too_late(&order)),
        }
        Some(stages.order.push(stages.window.end(), &order, self.policy.depth_margin))
    }
}
