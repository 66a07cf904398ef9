// SPDX-License-Identifier: MPL-2.0

//! Caps, latency and serialized queries.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HrdSched;
use super::pacer::LIVE_LIMIT;
use super::state::Latency;
use super::{CAT, caps, lock, signed, unsigned};

impl HrdSched {
    pub(super) fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        if let gst::QueryViewMut::Caps(query) = query.view_mut() {
            let ours = caps::preferred(&self.srcpad.peer_query_caps(None));
            let filtered = query
                .filter()
                .map(|filter| filter.intersect_with_mode(&ours, gst::CapsIntersectMode::First));
            query.set_result(&filtered.map_or(ours, |filtered| caps::preferred(&filtered)));
            return true;
        }
        let (paces, is_live) = {
            let state = lock(&self.state);
            (state.paces(), state.upstream.is_some_and(|upstream| upstream.is_live))
        };
        if query.is_serialized() && paces && !self.pacer.wait_until_idle(is_live) {
            return false;
        }
        gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query)
    }

    pub(super) fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Latency(query) => self.answer_latency(query),
            // We cannot be pulled from, whatever upstream can.
            gst::QueryViewMut::Scheduling(query) => {
                query.add_scheduling_modes([gst::PadMode::Push]);
                true
            }
            _ => gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query),
        }
    }

    /// Asks upstream, and tells the engine. One that does not answer is taken not to be live.
    pub(super) fn query_upstream_latency(
        &self,
        query: &mut gst::query::Latency<gst::Query>,
    ) -> bool {
        let is_answered = self.sinkpad.peer_query(query);
        let (is_live, min, _) = query.result();
        let mut state = self.current_state();
        if is_answered || state.upstream.is_none() {
            state.set_upstream(Latency { is_live: is_answered && is_live, min: signed(min) });
        }
        is_answered
    }

    fn answer_latency(&self, query: &mut gst::query::Latency) -> bool {
        let mut upstream = gst::query::Latency::new();
        if !self.query_upstream_latency(&mut upstream) {
            return false;
        }
        let (paces, own) = {
            let state = lock(&self.state);
            (state.paces(), gst::ClockTime::from_nseconds(unsigned(state.engine.latency())))
        };
        let (is_live, min, max) = match upstream.result() {
            (false, ..) if paces => (true, gst::ClockTime::ZERO, None),
            answer => answer,
        };
        let room = if paces {
            own.max(gst::ClockTime::from_nseconds(unsigned(LIVE_LIMIT.span)))
        } else {
            own
        };
        gst::debug!(CAT, imp = self, "Adding {own} to upstream's latency of {min}");
        query.set(is_live, min.saturating_add(own), max.opt_saturating_add(room));
        true
    }
}
