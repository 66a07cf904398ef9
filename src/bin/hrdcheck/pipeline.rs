// SPDX-License-Identifier: MPL-2.0

//! Builds the pipeline from a source to the element, out of whatever demuxers are installed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use gst::prelude::*;

use crate::args::{Args, Model};
use crate::gate::Gate;
use crate::input::{Input, Location};
use crate::raw;
use crate::refusal::{Failure, Leftovers};
use crate::source::{make, source};

const TRANSPORT: &str = "video/mpegts";
/// No real input has containers within containers any deeper.
const MAX_DEPTH: u32 = 6;

/// In kbit/s. An adaptive demuxer then stays with its best variant.
const CONNECTION_SPEED: &str = "2000000";

/// Makes the elements for a media type: one of the plugin's first, and a sink last.
pub type Elements = Arc<dyn Fn(&str) -> Result<Vec<gst::Element>, String> + Send + Sync>;

/// What a pipeline ends in, once its video has been found.
#[derive(Clone)]
pub struct Tail {
    pub elements: Elements,
    /// The program and the PID to take out of a transport stream, which otherwise goes on whole.
    pub demuxed: Option<(i64, i64)>,
}

impl Tail {
    /// A checker, whose model `configure` sets up.
    pub fn checking(args: Arc<Args>, configure: fn(&Model, &gst::Element)) -> Self {
        let elements = move |media: &str| {
            let element = make(if media == TRANSPORT { "hrdtscheck" } else { "hrdsched" })?;
            element.set_property_from_str("on-fault", "message");
            element.set_properties(&[
                ("measure-needs", &true),
                ("post-timing", &(args.csv || args.html.is_some())),
            ]);
            if media == TRANSPORT {
                let [program, pid] =
                    [args.program_number(), args.pid].map(|number| number.map_or(-1, i32::from));
                element.set_properties(&[
                    ("program", &program),
                    ("pid", &pid),
                    ("first-only", &!args.takes_all()),
                ]);
            } else {
                element.set_property_from_str("timestamps", "keep");
            }
            configure(&args.model, &element);
            Ok(vec![element, make("fakesink")?])
        };
        Self { elements: Arc::new(elements), demuxed: None }
    }
}

#[derive(Default)]
struct Search {
    has_video: bool,
    /// Elements that may still bring a pad.
    open: u32,
    leftovers: Leftovers,
}

/// Extends the pipeline as pads appear.
struct Plugger {
    pipeline: glib::WeakRef<gst::Pipeline>,
    gate: Arc<Gate>,
    tail: Tail,
    search: Mutex<Search>,
}

/// A pipeline that ends in `tail` once the video has been found.
pub fn build(input: &Input, tail: Tail, gate: Arc<Gate>) -> Result<gst::Pipeline, String> {
    let (pipeline, source) = (gst::Pipeline::new(), source(&input.location)?);
    pipeline.add(&source).map_err(|error| error.to_string())?;
    let plugger =
        Arc::new(Plugger { pipeline: pipeline.downgrade(), gate, tail, search: Mutex::default() });
    let raw = if let Location::File(path) = &input.location { raw::caps(path) } else { None };
    match (source.static_pad("src"), raw) {
        (Some(pad), Some(caps)) => plugger.plug(&pad, &caps, 0)?,
        (Some(pad), None) => plugger.find_type(&pad, 0)?,
        (None, _) => plugger.follow(&source, 1),
    }
    Ok(pipeline)
}

/// The best demuxer or depayloader for the caps that works in a plain pipeline.
fn unpacker(caps: &gst::Caps) -> Option<gst::Element> {
    let kinds = [gst::ElementFactoryType::DEMUXER, gst::ElementFactoryType::DEPAYLOADER];
    let installed = kinds
        .into_iter()
        .flat_map(|kind| gst::ElementFactory::factories_with_type(kind, gst::Rank::MARGINAL));
    let takes = |factory: &gst::ElementFactory| {
        let mut templates = factory.static_pad_templates().into_iter();
        templates.any(|pad| {
            pad.direction() == gst::PadDirection::Sink
                && !pad.caps().is_any()
                && pad.caps().can_intersect(caps)
        })
    };
    let mut factories: Vec<_> = installed.filter(takes).collect();
    // The demuxers that wrap libavformat can spin for ever at the end of a file.
    factories.retain(|factory| factory.plugin_name().is_none_or(|plugin| plugin != "libav"));
    factories.sort_by_key(|factory| std::cmp::Reverse(factory.rank()));
    factories.iter().filter_map(|factory| factory.create().build().ok()).find(|element| {
        let is_ready = element.set_state(gst::State::Ready).is_ok();
        element.set_state(gst::State::Null).is_ok() && is_ready
    })
}

fn is_depayloader(element: &gst::Element) -> bool {
    element.factory().is_some_and(|factory| factory.has_type(gst::ElementFactoryType::DEPAYLOADER))
}

impl Plugger {
    fn search(&self) -> MutexGuard<'_, Search> {
        self.search.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Links `chain` behind `pad`, and starts it from its end, as its head may push at once.
    fn append(&self, pad: &gst::Pad, chain: &[&gst::Element]) -> Result<(), String> {
        let pipeline = self.pipeline.upgrade().ok_or("the pipeline is gone")?;
        let new: Vec<_> = chain.iter().filter(|element| element.parent().is_none()).collect();
        pipeline
            .add_many(&new)
            .and_then(|()| gst::Element::link_many(chain))
            .map_err(|error| error.to_string())?;
        let sink = chain
            .first()
            .and_then(|head| head.static_pad("sink"))
            .ok_or("an element has no sink pad")?;
        pad.link(&sink).map_err(|error| error.to_string())?;
        new.iter()
            .rev()
            .try_for_each(|element| element.sync_state_with_parent())
            .map_err(|error| error.to_string())
    }

    /// For a signal of a stream's thread.
    fn handle(&self, element: &gst::Element, plug: impl FnOnce() -> Result<(), Failure>) {
        if let Some(Err(failure)) = self.gate.plugging(plug) {
            let _ = element.post_message(failure.into_message(element));
        }
    }

    /// Takes note that an element brings no more pads.
    fn close(&self) {
        let mut search = self.search();
        search.open = search.open.saturating_sub(1);
    }

    /// Fails if nothing is left that could bring video.
    fn has_hope(&self, depth: u32) -> Result<(), Failure> {
        let search = self.search();
        match search.open == 0 && !search.has_video {
            true => Err(search.leftovers.explain(depth > 0)),
            false => Ok(()),
        }
    }

    fn find_type(self: &Arc<Self>, pad: &gst::Pad, depth: u32) -> Result<(), String> {
        let (finder, plugger) = (make("typefind")?, self.clone());
        self.search().open += 1;
        finder.connect_closure(
            "have-type",
            false,
            glib::closure!(move |finder: &gst::Element, _probability: u32, caps: &gst::Caps| {
                // First, since a demuxer may have run to its end before `plug` returns.
                plugger.close();
                plugger.handle(finder, || {
                    finder
                        .static_pad("src")
                        .map_or(Ok(()), |pad| plugger.plug(&pad, caps, depth))?;
                    plugger.has_hope(depth)
                });
            }),
        );
        self.append(pad, &[&finder])
    }

    /// Plugs the pads that a demuxer or a source adds.
    fn follow(self: &Arc<Self>, element: &gst::Element, depth: u32) {
        let plugger = self.clone();
        self.search().open += 1;
        element.connect_pad_added(move |element, pad| {
            // tsdemux names a pad by its PID.
            let is_other = |(_, pid): (i64, i64)| {
                element.has_property("program-number")
                    && !pad.name().ends_with(&format!("_{pid:04x}"))
            };
            if !plugger.tail.demuxed.is_some_and(is_other) {
                plugger.handle(element, || Ok(plugger.plug_output(pad, depth)?));
            }
        });
        let plugger = self.clone();
        element.connect_no_more_pads(move |element| {
            plugger.close();
            plugger.handle(element, || plugger.has_hope(depth));
        });
    }

    fn plug_output(self: &Arc<Self>, pad: &gst::Pad, depth: u32) -> Result<(), String> {
        match pad.current_caps().unwrap_or_else(|| pad.query_caps(None)) {
            _ if self.search().has_video => Ok(()),
            caps if caps.is_any() => self.find_type(pad, depth),
            caps => self.plug(pad, &caps, depth),
        }
    }

    /// `depth` counts the containers that the pad has come out of.
    fn plug(self: &Arc<Self>, pad: &gst::Pad, caps: &gst::Caps, depth: u32) -> Result<(), String> {
        let Some(structure) = caps.structure(0) else {
            return Ok(());
        };
        if let Some((program, _)) = self.tail.demuxed.filter(|_| structure.has_name(TRANSPORT)) {
            let demuxer = make("tsdemux")?;
            demuxer.set_property("program-number", program as i32);
            self.follow(&demuxer, depth + 1);
            return self.append(pad, &[&demuxer]);
        }
        if matches!(structure.name().as_str(), "video/x-h264" | "video/x-h265" | TRANSPORT) {
            return self.take_video(pad, caps, depth);
        }
        let is_sound = depth > 0
            && (structure.name().starts_with("audio/")
                || structure.get::<&str>("media") == Ok("audio"));
        let is_other_payload = structure.has_name("application/x-rtp")
            && !matches!(structure.get::<&str>("encoding-name"), Ok("H264" | "H265" | "MP2T"))
            && structure.get::<i32>("payload") != Ok(33);
        let Some(element) =
            (depth < MAX_DEPTH && !is_sound && !is_other_payload).then(|| unpacker(caps)).flatten()
        else {
            self.search().leftovers.add(structure);
            return Ok(());
        };
        if element.has_property("connection-speed") {
            element.set_property_from_str("connection-speed", CONNECTION_SPEED);
        }
        match element.static_pad("src") {
            Some(output) => {
                self.append(pad, &[&element])?;
                self.plug_output(&output, depth + 1)
            }
            None => {
                self.follow(&element, depth + 1);
                self.append(pad, &[&element])
            }
        }
    }

    /// Returns the first of its elements.
    fn add_tail(&self, media: &str) -> Result<gst::Element, String> {
        let (pipeline, elements) =
            (self.pipeline.upgrade().ok_or("the pipeline is gone")?, (self.tail.elements)(media)?);
        elements
            .last()
            .iter()
            .for_each(|sink| sink.set_properties(&[("async", &false), ("sync", &false)]));
        let added = pipeline.add_many(&elements).and_then(|()| gst::Element::link_many(&elements));
        added
            .and_then(|()| {
                elements.iter().rev().try_for_each(|element| element.sync_state_with_parent())
            })
            .map_err(|error| error.to_string())?;
        elements.into_iter().next().ok_or_else(|| "nothing takes the video".to_owned())
    }

    /// Video goes to the element as it is, since a parser drops and adds units and costs more than
    /// all the rest. A depayloader is asked for whole pictures, as only its packets can tell them.
    fn take_video(&self, pad: &gst::Pad, caps: &gst::Caps, depth: u32) -> Result<(), String> {
        let Some(found) =
            caps.structure(0).filter(|_| !std::mem::replace(&mut self.search().has_video, true))
        else {
            return Ok(());
        };
        let name = found.name().as_str();
        let checker = self.add_tail(name)?;
        if name == TRANSPORT {
            return self.append(pad, &[&checker]);
        }
        if pad.parent_element().is_some_and(|element| is_depayloader(&element)) {
            let filter = make("capsfilter")?;
            filter.set_property("caps", gst::Caps::builder(name).field("alignment", "au").build());
            return self.append(pad, &[&filter, &checker]);
        }
        let (sink, caps) =
            (checker.static_pad("sink").ok_or("the element has no sink pad")?, caps.clone());
        if depth == 0 {
            // Its segment counts bytes, which no offset moves, and its times start at zero.
            sink.set_offset(0);
        }
        // A source sends no caps, and those of a demuxer can be wrong about the framing.
        sink.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, move |pad, info| {
            match info.event().map(|event| event.view()) {
                Some(gst::EventView::Caps(given)) => {
                    let event = gst::event::Caps::new(&framing(given.caps(), depth));
                    info.data = Some(gst::PadProbeData::Event(event));
                }
                Some(gst::EventView::Segment(_)) if !pad.has_current_caps() => {
                    pad.send_event(gst::event::Caps::new(&caps));
                }
                _ => {}
            }
            gst::PadProbeReturn::Ok
        });
        pad.link_full(&sink, gst::PadLinkCheck::HIERARCHY)
            .map(drop)
            .map_err(|error| error.to_string())
    }
}

/// Caps that say no more than is certain. A byte stream may be cut anywhere.
fn framing(caps: &gst::CapsRef, depth: u32) -> gst::Caps {
    let restate = |given: &gst::StructureRef| {
        let record = given.get::<gst::Buffer>("codec_data").ok();
        let has_record = record
            .as_ref()
            .and_then(|record| Some(record.map_readable().ok()?.first() == Some(&1)));
        let format =
            given.get::<&str>("stream-format").ok().filter(|&format| format != "byte-stream");
        let usual = if given.has_name("video/x-h264") { "avc" } else { "hvc1" };
        let format =
            format.or(has_record.map(|_| usual)).filter(|_| depth > 0 && has_record != Some(false));
        gst::Structure::builder(given.name())
            .field("stream-format", format.unwrap_or("byte-stream"))
            .field_if_some("alignment", format.map(|_| "au"))
            .field_if_some("codec_data", record.filter(|_| format.is_some()))
            .field_if_some("framerate", given.get::<gst::Fraction>("framerate").ok())
            .build()
    };
    caps.iter().take(1).map(restate).collect()
}
