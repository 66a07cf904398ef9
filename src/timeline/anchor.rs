// SPDX-License-Identifier: MPL-2.0

//! Where the model's times lie in running time: at the start, after a break, and live.

use super::follow::Follower;
use super::window::Timeline;
use super::{Input, Rate, SeiTimes};

impl Timeline {
    /// Upstream's time for a picture that SEI times, with the model time that it stands for.
    fn evidence(&self, input: &Input, sei: SeiTimes) -> Option<(i64, i64)> {
        let stamps = &input.upstream;
        let is_arrival = self.upstream.is_stamped_on_arrival(self.link);
        match stamps.pts {
            Some(pts)
                if is_arrival
                    && (stamps.dts == Some(pts) || self.upstream.is_in_decoding_order) =>
            {
                Some((sei.removal, pts))
            }
            Some(pts) if self.upstream.is_in_decoding_order => {
                Some((sei.output, pts)).filter(|_| self.follower.is_none())
            }
            // A wrong output delay must not move everything else.
            Some(pts) if !(input.has_odd_delay && stamps.dts.is_some()) => Some((sei.output, pts)),
            _ => stamps.dts.map(|dts| (sei.removal, dts)),
        }
    }

    /// Sets the offset for a picture that SEI times, and returns whether that is in doubt.
    pub(super) fn anchor_sei(
        &mut self,
        input: &Input,
        sei: SeiTimes,
        is_last_so_far: bool,
        starts_epoch: bool,
    ) -> bool {
        if self.follower.is_none() || input.follows_break {
            return self.relock(input, sei, starts_epoch);
        }
        let is_comparable = input.upstream.pts.is_some() || !self.upstream.knows_reordering;
        if self.link.is_live
            && is_comparable
            && !self.config.prefers_sei
            && let Some((model, running)) = self.evidence(input, sei)
        {
            self.observe(model, running, input, is_last_so_far);
        }
        input.has_odd_delay
    }

    /// Finds the offset at the start or after a break, and returns whether it is in doubt.
    fn relock(&mut self, input: &Input, sei: SeiTimes, starts_epoch: bool) -> bool {
        let (stamps, tolerance) = (&input.upstream, self.config.tolerance);
        let evidence = self.evidence(input, sei);
        let onward = self.decode.next().unwrap_or(self.origin);
        let (model, running) = evidence.unwrap_or((sei.removal, onward));
        let has_sound_pts = self
            .upstream
            .pts(stamps)
            .is_some_and(|pts| self.last.is_none_or(|last| pts > last.pts));
        let is_arrival = self.is_stamped_on_arrival();
        // A parser counts DTS on by itself, so they do not say where a stream that we time is.
        let believes_upstream = has_sound_pts || is_arrival || self.last.is_none();
        let starts_from = if believes_upstream { running } else { onward + (model - sei.removal) };
        let follower = self.follower.get_or_insert_with(|| Follower::through(model, starts_from));

        let error = running - follower.map(model);
        let has_moved = match evidence {
            None => false,
            Some(_) if is_arrival => error > input.buffering / 2,
            Some(_) if has_sound_pts => error.abs() > tolerance,
            // A container's DTS do know of a gap.
            Some(_) => {
                self.link.has_media_times && !self.upstream.knows_reordering && error > tolerance
            }
        };
        if has_moved {
            follower.shift(error);
        }
        if (is_arrival || !has_sound_pts) && starts_epoch {
            // What follows is shown after everything so far, whatever the two output delays are.
            let reordering = input.frame.times(input.order.map_or(0, |order| order.depth).into());
            let soonest = follower.map(sei.output.min(sei.removal + reordering.nanos()));
            let overlap = self.horizon.map_or(0, |horizon| horizon - soonest);
            follower.shift(if overlap > tolerance { overlap } else { 0 });
        }

        let distance = stamps.pts.zip(stamps.dts).map(|(pts, dts)| pts - dts);
        let disagrees = distance.is_some_and(|distance| {
            distance != 0 && (distance - (sei.output - sei.removal)).abs() > tolerance
        });
        let is_doubtful = input.has_odd_delay || (disagrees && has_sound_pts);
        self.is_provisional = is_doubtful || !has_sound_pts;
        self.deviation = 0;
        is_doubtful
    }

    /// Follows a live stream that has no SEI times, by the sum of its pictures' durations.
    pub(super) fn anchor_derived(&mut self, input: &Input, is_last_so_far: bool) {
        let Some(running) = input.upstream.dts.or(input.upstream.pts).filter(|_| self.link.is_live)
        else {
            return;
        };
        let model = self.decode_clock.nanos();
        match &mut self.follower {
            None => self.follower = Some(Follower::through(model, running)),
            Some(follower) if input.follows_break => {
                follower.shift((running - follower.map(model)).max(0))
            }
            Some(_) => self.observe(model, running, input, is_last_so_far),
        }
    }

    /// A step is taken only at a picture that follows all earlier ones, or it would reorder them.
    fn observe(&mut self, model: i64, running: i64, input: &Input, may_step: bool) {
        let slip = self
            .follower
            .as_mut()
            .and_then(|follower| follower.observe(model, running, input.buffering, may_step));
        if input.sei.is_some() || input.rate != Rate::Guessed {
            self.slip = slip.or(self.slip);
        }
    }
}
