// SPDX-License-Identifier: MPL-2.0

//! Reads feeds, and the containers that only GStreamer knows.

mod gate;
mod plugger;
mod refusal;
mod tap;

use std::sync::{Arc, OnceLock};

use gst::prelude::*;
use url::Url;

use super::bytes::Bytes;
use super::{Event, Output, POLL, lengths, udp};
use crate::cli::failure::Failure;
use crate::elements::signed;
use gate::Gate;

/// What a pipeline's threads share.
struct Shared {
    output: Output,
    is_live: bool,
    failure: OnceLock<Failure>,
}

impl Shared {
    fn fail(&self, failure: Failure) {
        self.failure.get_or_init(|| failure);
    }
}

fn init() -> Result<(), Failure> {
    gst::init().map_err(|error| Failure::other(format!("GStreamer does not start: {error}")))
}

fn make(factory: &str) -> Result<gst::Element, Failure> {
    gst::ElementFactory::make(factory)
        .build()
        .map_err(|_| Failure::other(format!("the GStreamer element {factory} is not installed")))
}

/// Whether GStreamer takes a file that begins so for something else than a stream which may begin
/// anywhere. The name of a raw stream outweighs all but a container.
pub fn knows_as_other(head: &[u8], has_raw_name: bool) -> Result<bool, Failure> {
    init()?;
    let Ok((caps, probability)) = gst_base::type_find_helper_for_data(gst::Object::NONE, head)
    else {
        return Ok(false);
    };
    let name = caps.structure(0).map_or("", |structure| structure.name().as_str());
    let is_ours = ["video/x-h264", "video/x-h265", plugger::TRANSPORT].contains(&name);
    Ok(!is_ours
        && probability >= gst::TypeFindProbability::Likely
        && (!has_raw_name || plugger::unpacker(&caps).is_some()))
}

/// `url` is where the bytes come from, if that can be opened again.
pub fn read_file(mut bytes: Bytes, url: Option<Url>, output: &Output) -> Result<(), Failure> {
    // A manifest's names are relative to its own.
    let is_manifest = bytes.peek(64)?.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<');
    if is_manifest {
        output.sink.open(None)?;
    }
    let (url, _copy) = match url {
        Some(url) if is_manifest || !bytes.is_pipe() => (url, None),
        _ => {
            let copy = tempfile::NamedTempFile::new()?;
            bytes.spool(copy.reopen()?)?;
            (
                Url::from_file_path(copy.path())
                    .map_err(|()| Failure::other("TMPDIR is not absolute"))?,
                Some(copy),
            )
        }
    };
    let declared = lengths::check(&mut bytes);
    // Where a file is cut off, that is the reason for whatever its demuxer says.
    declared.and(read_uri(url.as_str(), false, output))
}

pub fn read_uri(uri: &str, is_live: bool, output: &Output) -> Result<(), Failure> {
    init()?;
    let source =
        gst::Element::make_from_uri(gst::URIType::Src, uri, None).map_err(Failure::other)?;
    if source.factory().is_some_and(|factory| factory.name() == "udpsrc") {
        // That would make two objects for each datagram.
        source.set_property("retrieve-sender-address", false);
        if source.property::<i32>("buffer-size") == 0 {
            source.set_property("buffer-size", udp::BUFFER_BYTES as i32);
        }
    }
    // An SRT listener then keeps its port when a caller leaves.
    if source.has_property("keep-listening") {
        source.set_property("keep-listening", true);
    }
    let shared = Arc::new(Shared { output: output.clone(), is_live, failure: OnceLock::new() });
    let gate = Arc::new(Gate::default());
    let pipeline = plugger::build(&source, shared.clone(), gate.clone())?;
    if !uri.starts_with("file:") {
        forbid_files(&pipeline, shared.clone());
    }
    let bus = pipeline.bus().ok_or_else(|| Failure::other("the pipeline has no bus"))?;
    // A failure to start comes as an error message too.
    gate.starting(|| _ = pipeline.set_state(gst::State::Playing));
    let result = watch(&pipeline, &bus, &shared);
    gate.close();
    let _ = pipeline.set_state(gst::State::Null);
    result
}

/// Keeps an adaptive demuxer from starting a source for a file that a remote manifest names.
fn forbid_files(pipeline: &gst::Pipeline, shared: Arc<Shared>) {
    pipeline.connect_deep_element_added(move |_, _, element| {
        let handler = element.dynamic_cast_ref::<gst::URIHandler>();
        if handler.and_then(|handler| handler.uri()).is_some_and(|uri| uri.starts_with("file:")) {
            shared.fail(Failure::other("it comes from the network, and names a local file"));
            element.set_locked_state(true);
        }
    });
}

fn watch(pipeline: &gst::Pipeline, bus: &gst::Bus, shared: &Shared) -> Result<(), Failure> {
    loop {
        let endings = [gst::MessageType::Eos, gst::MessageType::Error];
        let ending = bus.timed_pop_filtered(gst::ClockTime::try_from(POLL).ok(), &endings);
        if let Some(failure) = shared.failure.get() {
            return Err(failure.clone());
        }
        match ending.as_ref().map(|message| message.view()) {
            Some(gst::MessageView::Error(error)) => return Err(refusal::of_error(error)),
            Some(_) => return Ok(()),
            None => {}
        }
        let progress = match pipeline.current_running_time() {
            Some(now) if shared.is_live => {
                shared.output.send(Event::Time(signed(now))).map(|()| None)?
            }
            _ => {
                let times = pipeline
                    .query_position::<gst::ClockTime>()
                    .zip(pipeline.query_duration::<gst::ClockTime>());
                times.map(|(position, duration)| position.seconds_f64() / duration.seconds_f64())
            }
        };
        shared.output.sink.poll(progress)?;
    }
}
