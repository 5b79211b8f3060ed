//! What must hold in every release: the public interface, the stored format, the manual and the
//! layering.

mod imports;
mod interface;
mod layers;
mod manual;
mod plugin_cache;
mod stored;

use gst::prelude::*;

use crate::support::init;

const ELEMENTS: [&str; 2] = ["livedashsink", "livedashsrc"];

fn element(name: &str) -> gst::Element {
    init();
    gst::ElementFactory::make(name).build().unwrap()
}

/// The properties that the object's own class adds.
fn own_properties(object: &impl IsA<glib::Object>) -> Vec<glib::ParamSpec> {
    let all = object.list_properties();
    let own = all
        .iter()
        .filter(|spec| spec.owner_type() == object.type_());
    own.cloned().collect()
}

fn own_signals(element: &gst::Element) -> Vec<glib::subclass::SignalQuery> {
    use glib::translate::{IntoGlib, from_glib};
    let mut count = 0;
    // SAFETY: GObject returns `count` ids in an array that is ours to free. The bindings have no
    // way to list signals.
    unsafe {
        let ids = glib::gobject_ffi::g_signal_list_ids(element.type_().into_glib(), &mut count);
        let query = |index| from_glib::<_, glib::subclass::SignalId>(*ids.add(index)).query();
        let signals = (0..count as usize).map(query).collect();
        glib::ffi::g_free(ids.cast());
        signals
    }
}

fn sink_pad() -> gst::Pad {
    element("livedashsink")
        .request_pad_simple("video_%u")
        .unwrap()
}
