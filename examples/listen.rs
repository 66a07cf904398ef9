// SPDX-License-Identifier: MPL-2.0

//! Runs the pipeline on the command line, and prints the faults that hrdsched finds in it.

use gst::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    gst::init()?;
    gsthrdsched::plugin_register_static()?;
    let pipeline = gst::parse::launch(&std::env::args().skip(1).collect::<Vec<_>>().join(" "))?;
    let bin = pipeline.downcast_ref::<gst::Bin>().ok_or("give a whole pipeline")?;
    pipeline.set_state(gst::State::Playing)?;
    for message in pipeline.bus().ok_or("give a whole pipeline")?.iter_timed(None) {
        match (message.view(), message.structure()) {
            (gst::MessageView::Eos(_), _) => break,
            (gst::MessageView::Error(error), _) => return Err(error.error().into()),
            (gst::MessageView::Latency(_), _) => bin.recalculate_latency()?,
            (_, Some(fields))
                if ["hrd-underflow", "hrd-overflow", "hrd-violation", "hrd-recovered"]
                    .contains(&fields.name().as_str()) =>
            {
                println!("{} at access unit {}", fields.name(), fields.get::<u64>("au")?);
            }
            _ => {}
        }
    }
    pipeline.set_state(gst::State::Null)?;
    Ok(())
}
