// SPDX-License-Identifier: MPL-2.0

//! Builds the pipeline from a source to its videos, out of whatever demuxers are installed.

use std::sync::{Arc, Mutex, MutexGuard};

use gst::prelude::*;

use super::gate::Gate;
use super::refusal::Leftovers;
use super::tap::Tap;
use super::{Shared, make};
use crate::cli::failure::Failure;
use crate::cli::lock;
use crate::cli::source::Event;

pub const TRANSPORT: &str = "video/mpegts";
/// No real input has containers within containers any deeper.
const MAX_DEPTH: u32 = 6;

/// In kbit/s. An adaptive demuxer then stays with its best variant.
const CONNECTION_SPEED: &str = "2000000";

#[derive(Default)]
struct Search {
    videos: u64,
    /// Elements that may still bring a pad.
    open: u32,
    leftovers: Leftovers,
}

/// Extends the pipeline as pads appear.
struct Plugger {
    pipeline: glib::WeakRef<gst::Pipeline>,
    gate: Arc<Gate>,
    shared: Arc<Shared>,
    search: Mutex<Search>,
}

/// A pipeline that hands on its videos once they have been found.
pub fn build(
    source: &gst::Element,
    shared: Arc<Shared>,
    gate: Arc<Gate>,
) -> Result<gst::Pipeline, Failure> {
    let pipeline = gst::Pipeline::new();
    pipeline.add(source).map_err(Failure::other)?;
    let plugger = Arc::new(Plugger {
        pipeline: pipeline.downgrade(),
        gate,
        shared,
        search: Mutex::default(),
    });
    match source.static_pad("src") {
        Some(pad) => plugger.find_type(&pad, 0)?,
        None => plugger.follow(source, 1),
    }
    Ok(pipeline)
}

/// The best demuxer or depayloader for the caps that works in a plain pipeline.
pub fn unpacker(caps: &gst::Caps) -> Option<gst::Element> {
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
        lock(&self.search)
    }

    /// Links `chain` behind `pad`, and starts it from its end, as its head may push at once.
    fn append(&self, pad: &gst::Pad, chain: &[&gst::Element]) -> Result<(), Failure> {
        let pipeline =
            self.pipeline.upgrade().ok_or_else(|| Failure::other("the pipeline is gone"))?;
        let new: Vec<_> = chain.iter().filter(|element| element.parent().is_none()).collect();
        pipeline
            .add_many(&new)
            .and_then(|()| gst::Element::link_many(chain))
            .map_err(Failure::other)?;
        let sink = chain
            .first()
            .and_then(|head| head.static_pad("sink"))
            .ok_or_else(|| Failure::other("an element has no sink pad"))?;
        pad.link(&sink).map_err(Failure::other)?;
        new.iter()
            .rev()
            .try_for_each(|element| element.sync_state_with_parent())
            .map_err(Failure::other)
    }

    /// For a signal of a stream's thread.
    fn handle(&self, plug: impl FnOnce() -> Result<(), Failure>) {
        if let Some(Err(failure)) = self.gate.plugging(plug) {
            self.shared.fail(failure);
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
        match search.open == 0 && search.videos == 0 {
            true => Err(search.leftovers.explain(depth > 0)),
            false => Ok(()),
        }
    }

    fn find_type(self: &Arc<Self>, pad: &gst::Pad, depth: u32) -> Result<(), Failure> {
        let (finder, plugger) = (make("typefind")?, self.clone());
        self.search().open += 1;
        finder.connect_closure(
            "have-type",
            false,
            glib::closure!(move |finder: &gst::Element, _probability: u32, caps: &gst::Caps| {
                // First, since a demuxer may have run to its end before `plug` returns.
                plugger.close();
                plugger.handle(|| {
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
        element.connect_pad_added(move |_, pad| plugger.handle(|| plugger.plug_output(pad, depth)));
        let plugger = self.clone();
        element.connect_no_more_pads(move |_| {
            plugger.close();
            plugger.handle(|| plugger.has_hope(depth));
        });
    }

    fn plug_output(self: &Arc<Self>, pad: &gst::Pad, depth: u32) -> Result<(), Failure> {
        match pad.current_caps().unwrap_or_else(|| pad.query_caps(None)) {
            caps if caps.is_any() => self.find_type(pad, depth),
            caps => self.plug(pad, &caps, depth),
        }
    }

    /// `depth` counts the containers that the pad has come out of.
    fn plug(self: &Arc<Self>, pad: &gst::Pad, caps: &gst::Caps, depth: u32) -> Result<(), Failure> {
        let Some(structure) = caps.structure(0) else {
            return Ok(());
        };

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
            let reason = "GStreamer plays only one representation of this manifest, and may pass over segments";
            self.shared.output.send(Event::Omission(Failure::other(reason)))?;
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

    /// Video is taken as it is, since a parser drops and adds units. A depayloader is asked for whole
    /// pictures, as only its packets can tell them.
    fn take_video(&self, pad: &gst::Pad, caps: &gst::Caps, depth: u32) -> Result<(), Failure> {
        let track = {
            let mut search = self.search();
            search.videos += 1;
            search.videos
        };
        let sink = make("fakesink")?;
        sink.set_properties(&[("async", &false), ("sync", &false), ("enable-last-sample", &false)]);
        Tap::attach(&sink, self.shared.clone(), track, caps.clone(), depth > 0);
        let name = caps.structure(0).map_or(TRANSPORT, |structure| structure.name().as_str());
        if name == TRANSPORT
            || !pad.parent_element().is_some_and(|element| is_depayloader(&element))
        {
            return self.append(pad, &[&sink]);
        }
        let filter = make("capsfilter")?;
        filter.set_property(
            "caps",
            gst::Caps::builder(name)
                .field("stream-format", "byte-stream")
                .field("alignment", "au")
                .build(),
        );
        self.append(pad, &[&filter, &sink])
    }
}
