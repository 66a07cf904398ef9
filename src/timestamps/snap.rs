// SPDX-License-Identifier: MPL-2.0

//! Writes the SEI's exact time in place of a PTS that agrees with it. This depends only on the
//! PTS before, and leaves its own results as they are, so a second pass changes nothing.

use super::constants::{FINE_ROUNDING, LIVE_BAND, LIVE_SLEW, LONGEST_REORDERING};
use super::order::OutputOrder;
use super::window::{Agreement, Entry, Id, PtsBasis, Window};
use super::{Policy, Succession, bounded};

#[derive(Default)]
pub(super) struct SnapToSei {
    /// The first picture that has not been through here.
    next: Id,
    /// From the SEI's clock to running time.
    offset: Option<i64>,
    /// Up to this picture, an earlier one may have been moved past it.
    careful_until: Id,
}

/// What `SnapToSei` has to know besides the pictures.
#[derive(Clone, Copy)]
pub(super) struct SnapSettings {
    pub policy: Policy,
    /// Whether `Skew` has taken the wander off the PTS, and uses the live band itself.
    pub is_without_skew: bool,
    /// Whether the PTS come from a clock that follows the source, and are smooth already.
    pub follows_arrival: bool,
}

/// How far a live PTS may be from upstream's: under half the picture's duration, so that it passes no other.
pub(super) fn live_band(duration: i64) -> i64 {
    LIVE_BAND.min(duration * 9 / 20)
}

impl SnapToSei {
    /// `until` is the first picture that has no PTS.
    pub fn advance(
        &mut self,
        until: Id,
        window: &mut Window,
        order: &OutputOrder,
        settings: SnapSettings,
    ) {
        for id in std::mem::replace(&mut self.next, until)..until {
            let entry = &mut window[id];
            let (pts, agreement) = self.adjust(entry, settings);
            let Some(choice) = &mut entry.choice else {
                continue;
            };
            let chosen = std::mem::replace(&mut choice.pts, pts);
            entry.agreement = agreement;
            if (pts - chosen).abs() > FINE_ROUNDING && !settings.policy.prefers_sei {
                self.careful_until = id + LONGEST_REORDERING;
            }
            if id < self.careful_until {
                keep_in_order([pts, chosen], id, window, order, settings.policy.follows_clock);
            }
        }
    }

    fn band(entry: &Entry, settings: SnapSettings) -> i64 {
        match settings.policy.follows_clock {
            true if settings.is_without_skew => FINE_ROUNDING,
            true => live_band(entry.spans.picture.nanos()),
            false => settings.policy.tolerance,
        }
    }

    fn adjust(&mut self, entry: &Entry, settings: SnapSettings) -> (i64, Agreement) {
        let pts = entry.pts().unwrap_or_default();
        self.offset.take_if(|_| entry.succession != Succession::Direct);
        let (Some(sei), Some(choice)) = (&entry.sei, &entry.choice) else {
            return (pts, Agreement::Unknown);
        };
        if settings.follows_arrival && choice.basis == PtsBasis::Sei && !settings.policy.prefers_sei
        {
            self.offset = None;
            return (pts, Agreement::Agrees);
        }
        let Some(offset) = self.offset else {
            self.offset = choice.is_sei_valid.then_some(pts - sei.output);
            return match choice.is_sei_valid {
                true if choice.basis == PtsBasis::Sei => (pts, Agreement::Agrees),
                true => (pts, Agreement::Assumed),
                false if settings.policy.prefers_sei => (sei.mapped, Agreement::Agrees),
                false => (pts, Agreement::Unknown),
            };
        };
        let (signalled, error) = (bounded(sei.output + offset), pts - sei.output - offset);
        let is_within = error.abs() <= Self::band(entry, settings);
        let is_reported = || {
            choice.basis == PtsBasis::Upstream
                && choice.is_sei_valid
                && !settings.policy.follows_clock
        };
        if settings.policy.prefers_sei {
            return (
                signalled,
                if !is_within && is_reported() {
                    Agreement::Differs(error)
                } else {
                    Agreement::Agrees
                },
            );
        }
        if settings.policy.follows_clock {
            let most = entry.spans.picture.nanos() / LIVE_SLEW;
            let slewed = if is_within { (error / 64).clamp(-most, most) } else { error };
            self.offset = Some(offset + if is_within || choice.is_sei_valid { slewed } else { 0 });
        }
        // Live, a time that has been squeezed in has no room to move.
        let is_free = !settings.policy.follows_clock
            || entry.is_second_field()
            || (choice.basis != PtsBasis::PictureOrder && choice.offset == 0);
        match is_within && (is_free || error.abs() <= FINE_ROUNDING) {
            true => (signalled, Agreement::Agrees),
            false if choice.basis == PtsBasis::Sei => (pts, Agreement::Agrees),
            false if is_reported() => (pts, Agreement::Differs(error)),
            false => (pts, Agreement::Unknown),
        }
    }
}

/// Takes back an exact time, the first of two, if it has passed a neighbour in output order.
fn keep_in_order(
    times: [i64; 2],
    id: Id,
    window: &mut Window,
    order: &OutputOrder,
    follows_clock: bool,
) {
    let kept = between_neighbours(times, id, window, order, follows_clock);
    let entry = &mut window[id];
    if let Some(choice) = entry.choice.as_mut()
        && kept != times[0]
    {
        (choice.pts, entry.agreement) = (kept, Agreement::Unknown);
    }
}

/// The first of two times that lies between those of the pictures that have been through here, or
/// else the nearest that does. Live, where no second pass has to find the same, later ones count too.
fn between_neighbours(
    times: [i64; 2],
    id: Id,
    window: &Window,
    order: &OutputOrder,
    follows_clock: bool,
) -> i64 {
    let done = |other: Id| {
        if (other < id || (follows_clock && other > id)) && window[id].place.is_some() {
            window[other].pts()
        } else {
            None
        }
    };
    let before = order.all().take_while(|&other| other != id).filter_map(done).last();
    let after = order.all().skip_while(|&other| other != id).find_map(done);
    let (low, high) =
        (before.map_or(i64::MIN, |pts| pts + 1), after.map_or(i64::MAX, |pts| pts - 1));
    let nearest = times[1].max(low).min(high);
    // A neighbour that is further off left with a wrong time, and moves nothing.
    let fallback = if (nearest - times[1]).abs() <= LIVE_BAND { nearest } else { times[0] };
    times.into_iter().find(|time| (low..=high).contains(time)).unwrap_or(fallback)
}
