// SPDX-License-Identifier: MPL-2.0

//! An element between two bare pads, for tests that run thousands of cases or have to see every
//! result. The pads record what comes out, and answer as the test tells them.

use std::sync::{Arc, Condvar, Mutex};

use gst::prelude::*;

/// An element that only says what kind it is, for `hrdsched` to find upstream.
mod demuxer {
    use gst::subclass::prelude::*;

    #[derive(Default)]
    pub struct Imp;

    #[glib::object_subclass]
    impl ObjectSubclass for Imp {
        const NAME: &'static str = "HrdTestDemuxer";
        type Type = Demuxer;
        type ParentType = gst::Element;
    }

    impl ObjectImpl for Imp {}
    impl GstObjectImpl for Imp {}
    impl ElementImpl for Imp {
        fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
            static METADATA: std::sync::LazyLock<gst::subclass::ElementMetadata> =
                std::sync::LazyLock::new(|| {
                    gst::subclass::ElementMetadata::new("Test", "Codec/Demuxer", "Test", "Test")
                });
            Some(&METADATA)
        }
    }

    glib::wrapper! {
        pub struct Demuxer(ObjectSubclass<Imp>) @extends gst::Element, gst::Object;
    }
}

#[derive(Clone, Debug)]
pub enum Arrived {
    Buffer(gst::Buffer),
    Event(gst::Event),
    Drain,
}

pub type Flow = Result<gst::FlowSuccess, gst::FlowError>;
type Answer = Box<dyn Fn(&gst::Buffer) -> Flow + Send>;

#[derive(Default)]
struct Downstream {
    arrived: Mutex<Vec<Arrived>>,
    changed: Condvar,
    answer: Mutex<Option<Answer>>,
}

impl Downstream {
    fn note(&self, arrived: Arrived) {
        self.arrived.lock().unwrap().push(arrived);
        self.changed.notify_all();
    }
}

pub struct Bench {
    pub element: gst::Element,
    pub clock: gst_check::TestClock,
    pub input: gst::Pad,
    output: gst::Pad,
    downstream: Arc<Downstream>,
    _demuxer: demuxer::Demuxer,
}

impl Bench {
    /// Plays an element that is fed as by a demuxer. Downstream refuses events named `refused`.
    pub fn new(element: gst::Element, is_live: bool) -> Self {
        let downstream = Arc::new(Downstream::default());
        let input = gst::Pad::builder(gst::PadDirection::Src)
            .query_function(move |_, _, query| match query.view_mut() {
                gst::QueryViewMut::Latency(latency) => {
                    latency.set(is_live, gst::ClockTime::ZERO, None);
                    true
                }
                _ => false,
            })
            .build();
        let [buffers, events, queries] = [(); 3].map(|()| downstream.clone());
        let output = gst::Pad::builder(gst::PadDirection::Sink)
            .chain_function(move |_, _, buffer| {
                let answer = buffers.answer.lock().unwrap();
                let flow = answer.as_ref().map_or(Ok(gst::FlowSuccess::Ok), |flow| flow(&buffer));
                buffers.note(Arrived::Buffer(buffer));
                flow
            })
            .event_function(move |_, _, event| {
                let is_taken = !event.has_name("refused");
                events.note(Arrived::Event(event));
                is_taken
            })
            .query_function(move |pad, _, query| match query.view_mut() {
                gst::QueryViewMut::Drain(_) => {
                    queries.note(Arrived::Drain);
                    true
                }
                gst::QueryViewMut::Allocation(allocation) => {
                    allocation.add_allocation_pool(gst::BufferPool::NONE, 1000, 2, 4);
                    true
                }
                _ => gst::Pad::query_default(pad, gst::Object::NONE, query),
            })
            .build();
        let (demuxer, clock) =
            (glib::Object::new::<demuxer::Demuxer>(), gst_check::TestClock::new());
        demuxer.add_pad(&input).unwrap();
        input.link(&element.static_pad("sink").unwrap()).unwrap();
        element.static_pad("src").unwrap().link(&output).unwrap();
        [&input, &output].iter().for_each(|pad| pad.set_active(true).unwrap());
        element.set_clock(Some(&clock)).unwrap();
        element.set_state(gst::State::Playing).unwrap();
        Self { element, clock, input, output, downstream, _demuxer: demuxer }
    }

    pub fn start(&self, caps: &gst::Caps) {
        assert!(self.input.push_event(gst::event::StreamStart::new("test")));
        assert!(self.input.push_event(gst::event::Caps::new(caps)));
        let segment = gst::FormattedSegment::<gst::ClockTime>::new();
        assert!(self.input.push_event(gst::event::Segment::new(&segment)));
    }

    pub fn set_state(&self, state: gst::State) -> bool {
        self.element.set_state(state).is_ok()
    }

    /// Plays the element again from READY, as a new stream.
    pub fn restart(&self, caps: &gst::Caps) -> bool {
        let pads = [&self.input, &self.output];
        [false, true]
            .iter()
            .for_each(|&active| pads.iter().for_each(|pad| pad.set_active(active).unwrap()));
        self.set_state(gst::State::Playing)
            && self.input.push_event(gst::event::StreamStart::new("again"))
            && self.input.push_event(gst::event::Caps::new(caps))
    }

    pub fn answer_with(&self, answer: impl Fn(&gst::Buffer) -> Flow + Send + 'static) {
        *self.downstream.answer.lock().unwrap() = Some(Box::new(answer));
    }

    /// What has come out since the last call.
    pub fn take(&self) -> Vec<Arrived> {
        std::mem::take(&mut self.downstream.arrived.lock().unwrap())
    }

    /// Waits for another thread to push something.
    pub fn wait_for(&self, is_awaited: impl Fn(&Arrived) -> bool) {
        let (arrived, limit) = (self.downstream.arrived.lock().unwrap(), 60);
        let limit = std::time::Duration::from_secs(limit);
        let is_missing = |arrived: &mut Vec<Arrived>| !arrived.iter().any(&is_awaited);
        let waited = self.downstream.changed.wait_timeout_while(arrived, limit, is_missing);
        assert!(!waited.unwrap().1.timed_out(), "it never came out");
    }

    pub fn latency(&self) -> i64 {
        let mut query = gst::query::Latency::new();
        assert!(self.output.peer_query(&mut query));
        query.result().1.nseconds() as i64
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = self.element.set_state(gst::State::Null);
    }
}
