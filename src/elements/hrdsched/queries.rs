// SPDX-License-Identifier: MPL-2.0

//! Caps, latency and serialized queries.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HrdSched;
use super::pacer::LIVE_LIMIT;
use crate::elements::{CAT, caps, lock, signed, unsigned};

/// How many buffers a pool has to spare for us: a group of 16 B pictures, and those that judge it.
const HELD_BUFFERS: u32 = 32;

fn count_held_buffers(query: &mut gst::query::Allocation) {
    let pools: Vec<_> = query.allocation_pools().collect();
    if pools.is_empty() {
        query.add_allocation_pool(gst::BufferPool::NONE, 0, HELD_BUFFERS, 0);
    }
    for (index, (pool, size, min, max)) in (0..).zip(pools) {
        let max = if max == 0 { 0 } else { max.saturating_add(HELD_BUFFERS) };
        query.set_nth_allocation_pool(
            index,
            pool.as_ref(),
            size,
            min.saturating_add(HELD_BUFFERS),
            max,
        );
    }
}

impl HrdSched {
    pub(super) fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        if let gst::QueryViewMut::Caps(query) = query.view_mut() {
            caps::answer(query, &self.srcpad.peer_query_caps(None));
            return true;
        }
        if let gst::QueryViewMut::AcceptCaps(query) = query.view_mut()
            && caps::is_unaligned(query.caps())
        {
            query.set_result(caps::takes_unaligned(
                query.caps(),
                &self.srcpad.peer_query_caps(None),
            ));
            return true;
        }
        if !query.is_serialized() {
            return gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query);
        }
        let mut state = self.current_state();
        let (paces, is_live, holds) = (state.paces(), state.is_live(), !state.only_watches());
        state.release_all();
        self.deliver(state);
        let is_answered = (!paces || self.pacer.wait_until_idle(is_live))
            && gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query);
        if let gst::QueryViewMut::Allocation(allocation) = query.view_mut()
            && is_answered
            && holds
        {
            count_held_buffers(allocation);
        }
        is_answered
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
        if is_answered {
            self.current_state().set_upstream_latency(is_live, signed(min));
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
            (state.paces(), gst::ClockTime::from_nseconds(unsigned(state.latency())))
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
