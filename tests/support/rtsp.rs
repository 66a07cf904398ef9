// SPDX-License-Identifier: MPL-2.0

//! Just enough of an RTSP camera on the loopback interface: H.264 over interleaved TCP.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use gst::prelude::*;

use super::encode::reader;
use super::run::Launched;
use super::writer::Codec;

const DESCRIPTION: &str = "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n";

pub struct Camera {
    pub port: u16,
}

impl Camera {
    /// Sends the whole of a raw stream to the first client that plays it.
    pub fn new(path: &Path) -> Self {
        let mut launched = Launched::new(&format!(
            "{} ! hrdsched ! rtph264pay name=pay ! fakesink",
            reader(path, Codec::H264)
        ));
        let packets = {
            let queue = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
            let (sink, seen) =
                (launched.pipeline.iterate_sinks().next().unwrap().unwrap(), queue.clone());
            sink.set_property("signal-handoffs", true);
            sink.connect("handoff", false, move |arguments| {
                let packet = arguments[1]
                    .get::<gst::Buffer>()
                    .unwrap()
                    .into_mapped_buffer_readable()
                    .unwrap();
                seen.lock().unwrap().extend(
                    [&[b'$', 0][..], &(packet.len() as u16).to_be_bytes(), &packet].concat(),
                );
                None
            });
            launched.finish();
            std::mem::take(&mut *queue.lock().unwrap())
        };
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        std::thread::spawn(move || serve(&listener.accept()?.0, &packets));
        Self { port }
    }
}

fn serve(mut stream: &TcpStream, packets: &[u8]) -> std::io::Result<()> {
    let mut lines = BufReader::new(stream)
        .split(b'\n')
        .map_while(Result::ok)
        .map(|line| String::from_utf8_lossy(&line).trim().to_owned());
    loop {
        let request: Vec<_> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
        let Some(sequence) = request.iter().find(|line| line.starts_with("CSeq")) else {
            return Ok(());
        };
        let method = request[0].split(' ').next().unwrap_or_default();
        let rest = match method {
            "OPTIONS" => "Public: DESCRIBE, SETUP, PLAY, TEARDOWN\r\n\r\n".to_owned(),
            "DESCRIBE" => format!(
                "Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{DESCRIPTION}",
                DESCRIPTION.len()
            ),
            "SETUP" if !request.iter().any(|line| line.contains("RTP/AVP/TCP")) => {
                write!(stream, "RTSP/1.0 461 Unsupported Transport\r\n{sequence}\r\n\r\n")?;
                continue;
            }
            "SETUP" => {
                "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n".to_owned()
            }
            _ => "Session: 1\r\n\r\n".to_owned(),
        };
        write!(stream, "RTSP/1.0 200 OK\r\n{sequence}\r\n{rest}")?;
        if method == "PLAY" {
            stream.write_all(packets)?;
        }
    }
}
