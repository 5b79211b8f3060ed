fn main() {
    // Otherwise any change, even to the manual, would rebuild the library.
    println!("cargo::rerun-if-changed=src");
    gst_plugin_version_helper::info();
}
