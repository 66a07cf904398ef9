// SPDX-License-Identifier: MPL-2.0

//! The element that reads an input.

use gst::prelude::*;

use crate::input::Location;

/// The receive buffer asked for, which rides out a second of 60 Mbit/s.
const UDP_BUFFER_BYTES: i32 = 8 << 20;

/// Few reads, and each still fits a core's cache.
const READ_BYTES: u32 = 256 << 10;

pub fn make(factory: &str) -> Result<gst::Element, String> {
    gst::ElementFactory::make(factory)
        .build()
        .map_err(|_| format!("the GStreamer element {factory} is not installed"))
}

pub fn source(location: &Location) -> Result<gst::Element, String> {
    match location {
        Location::StandardInput => {
            make("fdsrc").inspect(|source| source.set_property("blocksize", READ_BYTES))
        }
        Location::File(path) if path.to_str().is_some() => {
            match std::fs::metadata(path).map_err(|error| error.to_string())? {
                found if found.is_dir() => return Err("it is a folder".to_owned()),
                found if found.is_file() && found.len() == 0 => {
                    return Err("it is empty".to_owned());
                }
                _ => {}
            }
            make("filesrc").inspect(|source| {
                source.set_property("location", path.to_str());
                source.set_property("blocksize", READ_BYTES);
            })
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
            if source.factory().is_some_and(|factory| factory.name() == "udpsrc") {
                // That would make two objects for each datagram.
                source.set_property("retrieve-sender-address", false);
                if source.property::<i32>("buffer-size") == 0 {
                    source.set_property("buffer-size", UDP_BUFFER_BYTES);
                }
            }
            Ok(source)
        }
    }
}
