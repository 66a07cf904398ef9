// SPDX-License-Identifier: MPL-2.0

//! The element alone in a harness with a test clock, fed buffer by buffer.

use gst::prelude::*;

use super::run::{Run, Watch};
use super::writer::{Codec, Picture, Stream};

pub struct Rig {
    pub harness: gst_check::Harness,
    pub watch: Watch,
}

pub fn caps(codec: Codec, alignment: &str) -> String {
    format!("video/x-h{},stream-format=byte-stream,alignment={alignment}", codec.number())
}

pub fn time(nanos: i64) -> gst::ClockTime {
    gst::ClockTime::from_nseconds(nanos.try_into().unwrap())
}

pub fn buffer(data: &[u8], pts: Option<i64>, dts: Option<i64>) -> gst::Buffer {
    super::init();
    let mut buffer = gst::Buffer::from_slice(data.to_vec());
    buffer.make_mut().set_pts(pts.map(time));
    buffer.make_mut().set_dts(dts.map(time));
    buffer
}

impl Rig {
    pub fn with_caps(caps: &str, properties: &str, is_live: bool) -> Self {
        // The only timer on the test clock is the one that a test waits for.
        Self::of(&format!("hrdsched outage-timeout=0 {properties}"), caps, is_live)
    }

    pub fn of(element: &str, caps: &str, is_live: bool) -> Self {
        super::init();
        let element = gst::parse::launch(element).unwrap();
        let bus = gst::Bus::new();
        element.set_bus(Some(&bus));
        let mut harness = gst_check::Harness::with_element(&element, Some("sink"), Some("src"));
        harness.set_live(is_live);
        harness.use_testclock();
        let watch = Watch::new(element, bus);
        harness.set_src_caps_str(caps);
        Self { harness, watch }
    }

    pub fn new(codec: Codec, properties: &str) -> Self {
        Self::with_caps(&caps(codec, "au"), properties, false)
    }

    pub fn live(codec: Codec, properties: &str) -> Self {
        Self::with_caps(&caps(codec, "au"), properties, true)
    }

    pub fn push(&mut self, data: &[u8], pts: Option<i64>, dts: Option<i64>) {
        self.harness.push(buffer(data, pts, dts)).unwrap();
    }

    pub fn push_all(&mut self, buffers: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        for data in buffers {
            self.push(data.as_ref(), None, None);
        }
        self
    }

    pub fn sent(&self) -> usize {
        self.watch.output.lock().unwrap().len()
    }

    pub fn flush(&mut self) {
        assert!(self.harness.push_event(gst::event::FlushStart::new()));
        assert!(self.harness.push_event(gst::event::FlushStop::new(true)));
        assert!(
            self.harness.push_event(gst::event::Segment::new(&gst::FormattedSegment::<
                gst::ClockTime,
            >::new()))
        );
    }

    pub fn latency(&self) -> (bool, gst::ClockTime, Option<gst::ClockTime>) {
        let mut query = gst::query::Latency::new();
        assert!(self.watch.element.static_pad("src").unwrap().query(&mut query));
        query.result()
    }

    pub fn finish(&mut self) -> Run {
        self.harness.push_event(gst::event::Eos::new());
        self.watch.result()
    }
}

/// Passes written pictures through the element, without timestamps.
pub fn check(stream: &Stream, pictures: &[Picture], properties: &str) -> Run {
    Rig::new(stream.codec, properties).push_all(stream.write(pictures)).finish()
}
