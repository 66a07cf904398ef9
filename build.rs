// SPDX-License-Identifier: MPL-2.0

fn main() {
    // A distribution names itself here, so that its users know where to report a fault.
    let origin = std::env::var("GST_PACKAGE_ORIGIN");
    let origin = origin.as_deref().unwrap_or("The hrdsched project, built from source");
    println!("cargo::rerun-if-env-changed=GST_PACKAGE_ORIGIN");
    println!("cargo::rustc-env=PACKAGE_ORIGIN={origin}");
    gst_plugin_version_helper::info()
}
