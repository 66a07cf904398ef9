// SPDX-License-Identifier: MPL-2.0

//! A bounded queue, and a task that lets each buffer go: with `sync=true`, at its removal time.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HrdSched;
use crate::elements::filter::{Filter, Pushed};
use crate::elements::outlet::{Item, Outgoing};
use crate::elements::{Flow, bus, clock_time, lock, unsigned};
use crate::hrd::Place;
use crate::report::Fields;
use crate::timestamps::{MILLISECOND, SECOND};

/// When the queue is full. It then blocks, and never drops.
pub(super) struct Limit {
    /// From the first buffer's due time to the last one's.
    pub span: i64,
    bytes: usize,
    items: usize,
}

/// Past any real initial delay and burst, so that a network source does not block.
pub(super) const LIVE_LIMIT: Limit = Limit { span: 60 * SECOND, bytes: 256 << 20, items: 1 << 16 };
const FILE_LIMIT: Limit = Limit { span: 5 * SECOND, bytes: 64 << 20, ..LIVE_LIMIT };
/// Three groups of 16 B pictures.
const DECOUPLED_LIMIT: Limit = Limit { items: 51, ..FILE_LIMIT };

/// Why items go through the queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Queueing {
    PacedLive,
    PacedFile,
    /// Only so that a demuxer can run ahead.
    Decoupled,
}

impl Queueing {
    fn limit(self) -> &'static Limit {
        match self {
            Self::PacedLive => &LIVE_LIMIT,
            Self::PacedFile => &FILE_LIMIT,
            Self::Decoupled => &DECOUPLED_LIMIT,
        }
    }
}

/// Less than this is the cost of handling a buffer that came just in time.
const LATE_THRESHOLD: i64 = MILLISECOND;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PacerStats {
    pub late_units: u64,
    pub late_episodes: u64,
    /// The running time that the late units span.
    pub late_duration: u64,
    pub queued_bytes: u64,
}

impl PacerStats {
    pub fn add_to(self, stats: Fields) -> Fields {
        stats
            .field("late-units", self.late_units)
            .field("late-episodes", self.late_episodes)
            .field("late-duration", self.late_duration)
            .field("queued-bytes", self.queued_bytes)
    }
}

struct Queue {
    items: VecDeque<Outgoing>,
    stats: PacerStats,
    is_flushing: bool,
    is_playing: bool,
    has_task: bool,
    /// Whether the task is pushing an item that has left `items`.
    is_busy: bool,
    flow: Flow,
    /// How many queued events renew the flow. What downstream says before them concerns nobody.
    renewals: usize,
    wait: Option<gst::SingleShotClockId>,
    /// The due time of the last buffer, if it was late.
    last_late: Option<i64>,
    has_been_on_time: bool,
    /// When the pictures that the engine still holds have to leave, if no more have come by then.
    overdue_at: Option<i64>,
}

fn bytes(item: &Item) -> u64 {
    match item {
        Item::Buffer(buffer) => buffer.size() as u64,
        Item::Event(_) => 0,
    }
}

impl Queue {
    fn is_full(&self, limit: &Limit) -> bool {
        let mut due = self.items.iter().filter_map(|outgoing| outgoing.due);
        let span = due.next().zip(due.next_back()).map_or(0, |(first, last)| last - first);
        span >= limit.span
            || self.stats.queued_bytes >= limit.bytes as u64
            || self.items.len() >= limit.items
    }

    /// Counts a buffer that comes `late_by` after it is due. True if that begins a run of them.
    fn count(&mut self, due: i64, late_by: i64, is_live: bool) -> bool {
        let previous = self.last_late.take();
        self.stats.late_duration += previous.map_or(0, |previous| unsigned(due - previous));
        self.has_been_on_time |= late_by <= LATE_THRESHOLD;
        // A file's first pictures are due the moment that the clock starts, or before it.
        if late_by <= LATE_THRESHOLD || !(is_live || self.has_been_on_time) {
            return false;
        }
        self.last_late = Some(due);
        self.stats.late_units += 1;
        self.stats.late_episodes += u64::from(previous.is_none());
        previous.is_none()
    }
}

pub(super) struct Pacer {
    pad: gst::Pad,
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Pacer {
    pub fn new(pad: gst::Pad) -> Self {
        let queue = Queue {
            items: VecDeque::new(),
            stats: PacerStats::default(),
            is_flushing: true,
            is_playing: false,
            has_task: false,
            is_busy: false,
            flow: Ok(gst::FlowSuccess::Ok),
            renewals: 0,
            wait: None,
            last_late: None,
            has_been_on_time: false,
            overdue_at: None,
        };
        Self { pad, queue: Mutex::new(queue), changed: Condvar::new() }
    }

    pub fn stats(&self) -> PacerStats {
        lock(&self.queue).stats
    }

    pub fn reset_stats(&self) {
        let stats = &mut lock(&self.queue).stats;
        *stats = PacerStats { queued_bytes: stats.queued_bytes, ..PacerStats::default() };
    }

    fn wait_while(&self, condition: impl Fn(&Queue) -> bool) -> MutexGuard<'_, Queue> {
        let waited = self
            .changed
            .wait_while(lock(&self.queue), |queue| !queue.is_flushing && condition(queue));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the queue, and wakes whoever waits on it or on the clock.
    fn disturb(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = lock(&self.queue);
        change(&mut queue);
        if let Some(wait) = queue.wait.take() {
            wait.unschedule();
        }
        self.changed.notify_all();
    }

    pub fn set_playing(&self, is_playing: bool) {
        self.disturb(|queue| queue.is_playing = is_playing);
    }

    /// Call with `None` under the state's lock when items are taken from it, and with the time once they are queued.
    pub fn set_overdue_at(&self, time: Option<i64>) {
        let mut queue = lock(&self.queue);
        if std::mem::replace(&mut queue.overdue_at, time) != time && queue.items.is_empty() {
            drop(queue);
            self.disturb(|_| {});
        }
    }

    /// Call under the state's lock. If it is true, all that the state has released has gone.
    pub fn take_overdue(&self) -> bool {
        let mut queue = lock(&self.queue);
        queue.is_busy = queue.items.is_empty() && queue.overdue_at.take().is_some();
        queue.is_busy
    }

    /// Queues what was overdue, ahead of whatever the streaming thread has added since.
    pub fn prepend(&self, items: Vec<Outgoing>) {
        let mut queue = lock(&self.queue);
        for outgoing in items.into_iter().rev() {
            queue.renewals += usize::from(outgoing.item.renews_flow());
            queue.stats.queued_bytes += bytes(&outgoing.item);
            queue.items.push_front(outgoing);
        }
        queue.is_busy = false;
        self.changed.notify_all();
    }

    /// Whether buffers wait for the clock to run.
    pub fn is_held_back(&self) -> bool {
        !lock(&self.queue).is_playing
    }

    /// Makes every wait return, and refuses input until `resume`.
    pub fn interrupt(&self) {
        self.disturb(|queue| queue.is_flushing = true);
    }

    /// Empties the queue and accepts input again. Returns what it held.
    pub fn resume(&self) -> Vec<Item> {
        self.interrupt();
        // This waits for the task to finish its turn, and fails only if there is no task.
        let _ = self.pad.pause_task();
        let mut queue = lock(&self.queue);
        (queue.is_flushing, queue.has_task, queue.has_been_on_time, queue.last_late) =
            (false, false, false, None);
        (queue.flow, queue.renewals, queue.overdue_at) = (Ok(gst::FlowSuccess::Ok), 0, None);
        queue.stats.queued_bytes = 0;
        queue.items.drain(..).map(|outgoing| outgoing.item).collect()
    }

    pub fn stop(&self) {
        self.interrupt();
        if let Err(error) = self.pad.stop_task() {
            gst::warning!(HrdSched::category(), obj = self.pad, "Cannot stop the task: {error}");
        }
        let mut queue = lock(&self.queue);
        queue.items.clear();
        queue.stats.queued_bytes = 0;
    }

    /// Waits until all that is queued has gone. A live source is refused that wait for buffers.
    pub fn wait_until_idle(&self, is_live: bool) -> bool {
        let would_stall =
            |queue: &Queue| is_live && queue.items.iter().any(|outgoing| bytes(&outgoing.item) > 0);
        let queue = self
            .wait_while(|queue| (queue.is_busy || !queue.items.is_empty()) && !would_stall(queue));
        !queue.is_flushing && !would_stall(&queue)
    }

    /// As `Filter::push`, but `pushed` tells how earlier pushes went.
    pub fn enqueue(
        &self,
        imp: &HrdSched,
        outgoing: Outgoing,
        queueing: Queueing,
        pushed: &mut Pushed,
    ) {
        outgoing.log(HrdSched::category(), imp.obj().upcast_ref());
        let is_event = matches!(outgoing.item, Item::Event(_));
        let flow = if outgoing.item.renews_flow() { Ok(gst::FlowSuccess::Ok) } else { pushed.flow };
        let result = self.add(imp, outgoing, queueing);
        *pushed = Pushed { flow: flow.and(result), is_event_taken: !is_event || result.is_ok() };
    }

    fn add(&self, imp: &HrdSched, outgoing: Outgoing, queueing: Queueing) -> Flow {
        let (now, is_live) = (imp.running_time(), queueing == Queueing::PacedLive);
        let is_buffer = matches!(outgoing.item, Item::Buffer(_));
        let mut queue = self.wait_while(|queue| queue.is_full(queueing.limit()));
        if queue.is_flushing {
            return Err(gst::FlowError::Flushing);
        }
        let timing = if queue.is_playing && is_buffer { outgoing.due.zip(now) } else { None };
        let late = timing.filter(|&(due, now)| queue.count(due, now - due, is_live));
        let late = late.map(|(due, now)| {
            Fields::at("hrd-late", Place { au: outgoing.au, running_time: due })
                .field("late-by", unsigned(now - due))
        });
        if outgoing.item.renews_flow() {
            queue.renewals += 1;
            queue.flow = Ok(gst::FlowSuccess::Ok);
        }
        queue.stats.queued_bytes += bytes(&outgoing.item);
        queue.items.push_back(outgoing);
        let (needs_task, flow) = (!std::mem::replace(&mut queue.has_task, true), queue.flow);
        drop(queue);
        self.changed.notify_all();
        if let Some(message) = late {
            bus::post(imp, message);
        }
        if needs_task {
            let imp = imp.downgrade();
            let turn = move || imp.upgrade().map_or((), |imp| imp.pacer.take_turn(&imp));
            self.pad.start_task(turn).map_err(|_| gst::FlowError::Error)?;
        }
        if is_buffer { flow } else { Ok(gst::FlowSuccess::Ok) }
    }

    /// One turn of the task: waits for the first item's time, and pushes it.
    fn take_turn(&self, imp: &HrdSched) {
        let Some(outgoing) = self.next_due(imp) else {
            let _ = self.pad.pause_task();
            return;
        };
        let size = bytes(&outgoing.item);
        let (last_flow, renews) = (lock(&self.queue).flow, outgoing.item.renews_flow());
        if let Err(error @ (gst::FlowError::NotLinked | gst::FlowError::NotNegotiated)) = last_flow
            && outgoing.item.is_eos()
        {
            imp.post_flow_error(error);
        }
        // An event that downstream refuses does not stop the flow: if it matters, a buffer fails.
        let flow = match outgoing.item {
            Item::Buffer(buffer) => Some(self.pad.push(buffer)),
            Item::Event(event) => {
                self.pad.push_event(event);
                None
            }
        };
        let mut queue = lock(&self.queue);
        queue.is_busy = false;
        queue.stats.queued_bytes = queue.stats.queued_bytes.saturating_sub(size);
        queue.renewals -= usize::from(renews);
        if let (Some(flow), 0) = (flow, queue.renewals) {
            queue.flow = flow;
        }
        self.changed.notify_all();
    }

    /// Nothing if the queue is flushing.
    fn next_due(&self, imp: &HrdSched) -> Option<Outgoing> {
        let mut waited_for = None;
        loop {
            let must_stay = |queue: &Queue| match queue.items.front() {
                Some(first) => {
                    (matches!(first.item, Item::Buffer(_)) || first.due.is_some())
                        && !queue.is_playing
                }
                None => queue.overdue_at.is_none() || !queue.is_playing,
            };
            let mut queue = self.wait_while(must_stay);
            if queue.is_flushing {
                return None;
            }
            let due = queue.items.front().map_or(queue.overdue_at, |first| first.due);
            let Some(wait) =
                due.filter(|&due| Some(due) != waited_for).and_then(|due| clock_wait(imp, due))
            else {
                if let Some(outgoing) = queue.items.pop_front() {
                    queue.is_busy = true;
                    return Some(outgoing);
                }
                drop(queue);
                imp.release_overdue();
                continue;
            };
            queue.wait = Some(wait.clone());
            drop(queue);
            gst::trace!(
                HrdSched::category(),
                imp = imp,
                "Waiting until {}",
                due.map(clock_time).display()
            );
            let (result, _) = wait.wait();
            let has_waited = lock(&self.queue).wait.take().is_some()
                && result != Err(gst::ClockError::Unscheduled);
            waited_for = if has_waited { due } else { None };
        }
    }
}

/// A wait until a running time, unless that has come or there is no clock.
fn clock_wait(imp: &HrdSched, running_time: i64) -> Option<gst::SingleShotClockId> {
    let (clock, time) = crate::elements::watchdog::on_clock(imp, running_time)?;
    (clock.time() < time).then(|| clock.new_single_shot_id(time))
}
