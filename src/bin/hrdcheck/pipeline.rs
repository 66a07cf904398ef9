// SPDX-License-Identifier: MPL-2.0

//! Builds the pipeline from a source to the element, by what the data turns out to be.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;

use crate::input::Location;
use crate::programs::{self, Programs};

pub const NO_VIDEO: &str = "it has no H.264 or H.265 video";

/// The receive buffer asked for, which rides out a second of 60 Mbit/s.
const UDP_BUFFER_BYTES: i32 = 8 << 20;

/// Which stream of a transport stream to take.
#[derive(Clone, Default)]
pub struct Selection {
    pub program: Option<u16>,
    pub pid: Option<u16>,
    pub found_programs: Programs,
}

/// Extends the pipeline as pads appear.
struct Plugger {
    pipeline: glib::WeakRef<gst::Pipeline>,
    element: gst::Element,
    selection: Selection,
    has_video: AtomicBool,
}

fn make(factory: &str) -> Result<gst::Element, String> {
    gst::ElementFactory::make(factory)
        .build()
        .map_err(|_| format!("the GStreamer element {factory} is not installed"))
}

fn source(location: &Location) -> Result<gst::Element, String> {
    match location {
        Location::StandardInput => make("fdsrc"),
        Location::File(path) if path.to_str().is_some() => {
            match std::fs::metadata(path).map_err(|error| error.to_string())? {
                found if found.is_dir() => return Err("it is a folder".to_owned()),
                found if found.is_file() && found.len() == 0 => {
                    return Err("it is empty".to_owned());
                }
                _ => {}
            }
            make("filesrc").inspect(|source| source.set_property("location", path.to_str()))
        }
        // A string property cannot hold a name that is not UTF-8, and a URI can.
        Location::File(path) => {
            let uri = std::path::absolute(path)
                .ok()
                .and_then(|path| glib::filename_to_uri(path, None).ok());
            source(&Location::Uri(uri.ok_or("its name cannot be used")?.into()))
        }
        Location::Uri(uri) => {
            let source = gst::Element::make_from_uri(gst::URIType::Src, uri, None)
                .map_err(|error| error.to_string())?;
            if source.factory().is_some_and(|factory| factory.name() == "udpsrc")
                && source.property::<i32>("buffer-size") == 0
            {
                source.set_property("buffer-size", UDP_BUFFER_BYTES);
            }
            Ok(source)
        }
    }
}

/// A pipeline that ends in `element` once the video has been found.
pub fn build(
    location: &Location,
    element: &gst::Element,
    selection: Selection,
) -> Result<gst::Pipeline, String> {
    let (pipeline, source, sink) = (gst::Pipeline::new(), source(location)?, make("fakesink")?);
    sink.set_property("async", false);
    pipeline
        .add_many([&source, element, &sink])
        .and_then(|()| element.link(&sink))
        .map_err(|error| error.to_string())?;
    let plugger = Arc::new(Plugger {
        pipeline: pipeline.downgrade(),
        element: element.clone(),
        selection,
        has_video: AtomicBool::new(false),
    });
    match source.static_pad("src") {
        Some(pad) => plugger.find_type(&pad)?,
        None => plugger.follow(&source),
    }
    Ok(pipeline)
}

impl Plugger {
    /// Links `chain` behind `pad`, and starts it from its end, as its head may push at once.
    fn append(&self, pad: &gst::Pad, chain: &[&gst::Element]) -> Result<(), String> {
        let pipeline = self.pipeline.upgrade().ok_or("the pipeline is gone")?;
        let new = || chain.iter().filter(|element| **element != &self.element);
        pipeline
            .add_many(new())
            .and_then(|()| gst::Element::link_many(chain))
            .map_err(|error| error.to_string())?;
        let sink = chain
            .first()
            .and_then(|head| head.static_pad("sink"))
            .ok_or("an element has no sink pad")?;
        pad.link(&sink).map_err(|error| error.to_string())?;
        new()
            .rev()
            .try_for_each(|element| element.sync_state_with_parent())
            .map_err(|error| error.to_string())
    }

    fn report(element: &gst::Element, result: Result<(), String>) {
        if let Err(reason) = result {
            let _ = element.post_message(
                gst::message::Error::builder(gst::StreamError::WrongType, &reason)
                    .src(element)
                    .build(),
            );
        }
    }

    fn find_type(self: &Arc<Self>, pad: &gst::Pad) -> Result<(), String> {
        let (finder, plugger) = (make("typefind")?, self.clone());
        finder.connect_closure(
            "have-type",
            false,
            glib::closure!(move |finder: &gst::Element, _probability: u32, caps: &gst::Caps| {
                let plugged = finder
                    .static_pad("src")
                    .map_or(Ok(false), |pad| plugger.plug(&pad, caps, true));
                let kind = caps.structure(0).map_or("unknown", |structure| structure.name());
                Self::report(
                    finder,
                    plugged.and_then(|is_plugged| {
                        if is_plugged {
                            Ok(())
                        } else {
                            Err(format!("it is {kind}, not H.264 or H.265 video"))
                        }
                    }),
                );
            }),
        );
        self.append(pad, &[&finder])
    }

    /// Plugs the pads that a demuxer or a source adds.
    fn follow(self: &Arc<Self>, element: &gst::Element) {
        let plugger = self.clone();
        element.connect_pad_added(move |element, pad| {
            // tsdemux names a pad by its PID.
            let is_other_pid = element.has_property("program-number")
                && plugger
                    .selection
                    .pid
                    .is_some_and(|pid| !pad.name().ends_with(&format!("_{pid:04x}")));
            if !is_other_pid {
                let caps = pad.current_caps().unwrap_or_else(|| pad.query_caps(None));
                Self::report(element, plugger.plug(pad, &caps, false).map(drop));
            }
        });
        let plugger = self.clone();
        element.connect_no_more_pads(move |element| {
            if !element.src_pads().iter().any(gst::Pad::is_linked)
                && !plugger.has_video.load(Ordering::Relaxed)
            {
                Self::report(element, Err(NO_VIDEO.to_owned()));
            }
        });
    }

    /// Returns whether the pad is of use. A pad `is_raw` if it has not come out of a container.
    fn plug(
        self: &Arc<Self>,
        pad: &gst::Pad,
        caps: &gst::Caps,
        is_raw: bool,
    ) -> Result<bool, String> {
        let Some(structure) = caps.structure(0).filter(|_| !self.has_video.load(Ordering::Relaxed))
        else {
            return Ok(false);
        };
        let is_static_mpeg_ts = structure.get::<i32>("payload") == Ok(33);
        let encoding = structure.get::<&str>("encoding-name").unwrap_or(if is_static_mpeg_ts {
            "MP2T"
        } else {
            ""
        });
        match (structure.name().as_str(), encoding) {
            ("video/x-h264", _) => self.parse(pad, "264", is_raw),
            ("video/x-h265", _) => self.parse(pad, "265", false),
            ("video/mpegts", _) => self.demultiplex(pad, "tsdemux"),
            ("video/quicktime" | "audio/x-m4a" | "application/x-3gp", _) => {
                self.demultiplex(pad, "qtdemux")
            }
            ("video/x-matroska" | "video/webm", _) => self.demultiplex(pad, "matroskademux"),
            ("video/x-flv", _) => self.demultiplex(pad, "flvdemux"),
            ("application/x-rtp", "H264") => self.depayload(pad, "rtph264depay", "video/x-h264"),
            ("application/x-rtp", "H265") => self.depayload(pad, "rtph265depay", "video/x-h265"),
            ("application/x-rtp", "MP2T") => self.depayload(pad, "rtpmp2tdepay", "video/mpegts"),
            _ => return Ok(false),
        }
        .map(|()| true)
    }

    fn demultiplex(self: &Arc<Self>, pad: &gst::Pad, factory: &str) -> Result<(), String> {
        let demuxer = make(factory)?;
        if let Some(sink) = demuxer.static_pad("sink").filter(|_| factory == "tsdemux") {
            demuxer.set_property("program-number", self.selection.program.map_or(-1, i32::from));
            programs::watch(&sink, self.selection.found_programs.clone());
        }
        self.follow(&demuxer);
        self.append(pad, &[&demuxer])
    }

    fn depayload(
        self: &Arc<Self>,
        pad: &gst::Pad,
        factory: &str,
        content: &str,
    ) -> Result<(), String> {
        let depayloader = make(factory)?;
        self.append(pad, &[&depayloader])?;
        let output = depayloader.static_pad("src").ok_or("a depayloader has no source pad")?;
        self.plug(&output, &gst::Caps::new_empty_simple(content), false).map(drop)
    }

    fn parse(&self, pad: &gst::Pad, number: &str, by_nal: bool) -> Result<(), String> {
        if self.has_video.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        let (parser, filter) = (make(&format!("h{number}parse"))?, make("capsfilter")?);
        // h264parse fails on some conforming raw streams when it has to collect access units.
        let caps = gst::Caps::builder(format!("video/x-h{number}"))
            .field("alignment", if by_nal { "nal" } else { "au" });
        filter.set_property("caps", caps.field_if("stream-format", "byte-stream", by_nal).build());
        self.append(pad, &[&parser, &filter, &self.element])
    }
}
