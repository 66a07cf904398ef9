// SPDX-License-Identifier: MPL-2.0

//! Runs a pipeline to its end, and records what the element took, gave and said.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

/// A buffer, with its times as running time.
#[derive(Clone, Debug)]
pub struct Seen {
    pub pts: Option<i64>,
    pub dts: Option<i64>,
    pub buffer: gst::Buffer,
}

pub type Record = Arc<Mutex<Vec<Seen>>>;

/// Records the buffers that pass a pad since the last flush.
pub fn record(pad: &gst::Pad) -> Record {
    let record = Record::default();
    let seen = record.clone();
    pad.add_probe(gst::PadProbeType::BUFFER | gst::PadProbeType::EVENT_FLUSH, move |pad, info| {
        if info.event().is_some_and(|event| event.type_() == gst::EventType::FlushStop) {
            seen.lock().unwrap().clear();
        }
        if let Some(buffer) = info.buffer().filter(|_| info.mask.contains(gst::PadProbeType::PUSH))
        {
            let Some(event) = pad.sticky_event::<gst::event::Segment>(0) else {
                // A pad that is shut down drops its events, even while a buffer is in its probes.
                assert!(!pad.is_active(), "a buffer without a segment");
                return gst::PadProbeReturn::Ok;
            };
            let running = |time: Option<gst::ClockTime>| {
                let time = event
                    .segment()
                    .downcast_ref::<gst::ClockTime>()?
                    .to_running_time_full(time?)?;
                i64::try_from(time).ok()
            };
            seen.lock().unwrap().push(Seen {
                pts: running(buffer.pts()),
                dts: running(buffer.dts()),
                buffer: buffer.clone(),
            });
        }
        gst::PadProbeReturn::Ok
    });
    record
}

pub struct Run {
    pub input: Vec<Seen>,
    pub output: Vec<Seen>,
    pub messages: Vec<gst::Structure>,
    pub warnings: usize,
    pub error: Option<String>,
    pub stats: gst::Structure,
}

/// Watches an element, on a bus that it or its pipeline posts to.
pub struct Watch {
    pub element: gst::Element,
    pub bus: gst::Bus,
    pub input: Record,
    pub output: Record,
    pub messages: Vec<gst::Structure>,
    pub latency_messages: usize,
    warnings: usize,
    error: Option<String>,
}

impl Drop for Watch {
    /// A message that stayed on the bus would keep its element alive, and that the bus.
    fn drop(&mut self) {
        self.bus.set_flushing(true);
    }
}

impl Watch {
    pub fn new(element: gst::Element, bus: gst::Bus) -> Self {
        let [input, output] =
            ["sink", "src"].map(|name| record(&element.static_pad(name).unwrap()));
        Self {
            element,
            bus,
            input,
            output,
            messages: Vec::new(),
            latency_messages: 0,
            warnings: 0,
            error: None,
        }
    }

    fn note(&mut self, message: &gst::Message) {
        let is_ours = message.src() == Some(self.element.upcast_ref());
        match message.view() {
            gst::MessageView::Element(element) if is_ours => {
                self.messages.push(element.structure().unwrap().to_owned())
            }
            gst::MessageView::Warning(_) if is_ours => self.warnings += 1,
            gst::MessageView::Latency(_) if is_ours => self.latency_messages += 1,
            gst::MessageView::Error(error) => {
                _ = self.error.get_or_insert(format!("{} ({:?})", error.error(), error.debug()))
            }
            _ => {}
        }
    }

    /// Takes in the messages posted so far.
    pub fn poll(&mut self) {
        while let Some(message) = self.bus.pop() {
            self.note(&message);
        }
    }

    /// Takes in messages up to one that `is_awaited`, or an error.
    pub fn wait_for(&mut self, is_awaited: impl Fn(&gst::Message) -> bool) {
        loop {
            let message =
                self.bus.timed_pop(gst::ClockTime::from_seconds(30)).expect("the pipeline hangs");
            self.note(&message);
            if is_awaited(&message) || self.error.is_some() {
                return;
            }
        }
    }

    pub fn result(&mut self) -> Run {
        self.poll();
        let [input, output] =
            [&self.input, &self.output].map(|record| record.lock().unwrap().clone());
        let (messages, error) = (self.messages.clone(), self.error.clone());
        Run {
            input,
            output,
            messages,
            warnings: self.warnings,
            error,
            stats: self.element.property("stats"),
        }
    }
}

/// A pipeline in which the last of our elements is watched.
pub struct Launched {
    pub pipeline: gst::Pipeline,
    pub watch: Watch,
}

pub fn pipeline(description: &str) -> gst::Pipeline {
    super::init();
    gst::parse::launch(description)
        .unwrap_or_else(|error| panic!("{description}: {error}"))
        .downcast()
        .unwrap()
}

/// Runs a pipeline to its end without watching it.
pub fn play(pipeline: &gst::Pipeline) {
    pipeline.set_state(gst::State::Playing).unwrap();
    let end = pipeline
        .bus()
        .unwrap()
        .timed_pop_filtered(None, &[gst::MessageType::Eos, gst::MessageType::Error])
        .unwrap();
    assert_eq!(end.type_(), gst::MessageType::Eos, "{end:?}");
    pipeline.set_state(gst::State::Null).unwrap();
}

impl Launched {
    pub fn new(description: &str) -> Self {
        let pipeline = pipeline(description);
        let mut elements = pipeline.iterate_recurse().into_iter().flatten();
        let element =
            elements.find(|element| element.type_().name().starts_with("GstHrd")).unwrap();
        Self { watch: Watch::new(element, pipeline.bus().unwrap()), pipeline }
    }

    pub fn finish(&mut self) -> Run {
        // A failure to start comes as an error message too.
        let _ = self.pipeline.set_state(gst::State::Playing);
        self.watch.wait_for(|message| message.type_() == gst::MessageType::Eos);
        let run = self.watch.result();
        self.pipeline.set_state(gst::State::Null).unwrap();
        run
    }
}

pub fn launch(description: &str) -> Run {
    let run = Launched::new(description).finish();
    assert_eq!(run.error, None, "{description}");
    run
}

/// Typed access to a structure's fields.
pub trait Fields {
    fn number(&self, field: &str) -> i64;
    fn text(&self, field: &str) -> &str;
}

impl Fields for gst::StructureRef {
    fn number(&self, field: &str) -> i64 {
        self.value(field).unwrap().transform::<i64>().unwrap().get().unwrap()
    }

    fn text(&self, field: &str) -> &str {
        self.get(field).unwrap_or_default()
    }
}

impl Run {
    pub fn named(&self, name: &str) -> Vec<&gst::Structure> {
        self.messages.iter().filter(|message| message.name() == name).collect()
    }

    pub fn column(&self, name: &str, field: &str) -> Vec<i64> {
        self.named(name).iter().map(|message| message.number(field)).collect()
    }

    /// The faults that began: a rule, or a buffer and what it did, with the access unit.
    pub fn faults(&self) -> Vec<(String, i64)> {
        let fault = |message: &gst::Structure| {
            let name = match message.name().strip_prefix("hrd-")? {
                "violation" => message.text("rule").to_owned(),
                kind @ ("underflow" | "overflow") => format!("{}-{kind}", message.text("buffer")),
                _ => return None,
            };
            Some((name, message.number("au")))
        };
        self.messages.iter().filter_map(fault).collect()
    }

    pub fn first(&self, fault: &str) -> Option<i64> {
        self.faults().iter().find(|(name, _)| name == fault).map(|&(_, au)| au)
    }

    #[track_caller]
    pub fn assert_faults(&self, expected: &[(&str, i64)]) {
        let faults = self.faults();
        let faults: Vec<_> = faults.iter().map(|(name, au)| (name.as_str(), *au)).collect();
        let said: Vec<_> = self
            .messages
            .iter()
            .filter(|message| !message.name().ends_with("timing"))
            .take(12)
            .map(|m| m.to_string())
            .collect();
        assert_eq!(faults, expected, "{said:#?}");
    }

    #[track_caller]
    pub fn assert_clean(&self) {
        self.assert_faults(&[]);
    }

    /// The `cause` of each status.
    pub fn causes(&self) -> Vec<&str> {
        self.named("hrd-status").iter().map(|status| status.text("cause")).collect()
    }

    pub fn dts(&self) -> Vec<i64> {
        self.output.iter().map(|seen| seen.dts.unwrap()).collect()
    }

    pub fn pts(&self) -> Vec<i64> {
        self.output.iter().map(|seen| seen.pts.unwrap()).collect()
    }

    pub fn sorted_pts(&self) -> Vec<i64> {
        let mut pts = self.pts();
        pts.sort_unstable();
        pts
    }

    #[track_caller]
    pub fn assert_same_bytes(&self) {
        let bytes = |side: &[Seen]| {
            side.iter()
                .flat_map(|seen| seen.buffer.map_readable().unwrap().to_vec())
                .collect::<Vec<_>>()
        };
        assert!(bytes(&self.input) == bytes(&self.output), "the payload has changed");
    }

    /// The same bytes, with DTS that rise and never pass their PTS, and no PTS twice.
    #[track_caller]
    pub fn assert_unharmed(&self) {
        assert!(!self.output.is_empty());
        self.assert_same_bytes();
        assert!(self.output.iter().all(|seen| seen.buffer.duration().is_some()));
        assert!(super::steps(self.dts()).iter().all(|&step| step > 0), "DTS {:?}", self.dts());
        assert!(
            super::steps(self.sorted_pts()).iter().all(|&step| step > 0),
            "PTS {:?}",
            self.pts()
        );
        assert!(self.dts().iter().zip(self.pts()).all(|(&dts, pts)| dts <= pts));
    }

    /// The furthest that a PTS has moved.
    pub fn largest_move(&self) -> i64 {
        assert_eq!(self.input.len(), self.output.len());
        self.input
            .iter()
            .zip(self.pts())
            .filter_map(|(seen, pts)| Some((seen.pts? - pts).abs()))
            .max()
            .unwrap()
    }
}
