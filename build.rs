fn main() {
    // Otherwise any change, even to the manual, would rebuild the library.
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-env-changed=LIVEDASH_PACKAGE_ORIGIN");
    let origin = std::env::var("LIVEDASH_PACKAGE_ORIGIN");
    let origin = origin.as_deref().unwrap_or("Built from source");
    println!("cargo::rustc-env=PACKAGE_ORIGIN={origin}");
    gst_plugin_version_helper::info();
}
