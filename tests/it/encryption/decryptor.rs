//! An application's own decryptor, which knows only what the protection meta tells it.

use std::sync::{LazyLock, Once};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_base::subclass::BaseTransformMode;
use gst_base::subclass::prelude::*;
use gstlivedash::cenc::Cipher;
use gstlivedash::media::{Encryption, Iv, SampleProtection, Scheme, Subsample};
use uuid::Uuid;

use super::*;

/// A made-up one, so that no other test's stream finds this decryptor.
pub const SYSTEM: Uuid = Uuid::from_bytes(*b"a DRM for tests.");

#[derive(Default)]
pub struct Imp;

glib::wrapper! {
    pub struct Decryptor(ObjectSubclass<Imp>)
        @extends gst_base::BaseTransform, gst::Element, gst::Object;
}

pub fn register() {
    static ONCE: Once = Once::new();
    crate::support::init();
    ONCE.call_once(|| {
        let (name, rank) = ("testdecryptor", gst::Rank::PRIMARY);
        gst::Element::register(None, name, rank, Decryptor::static_type()).unwrap()
    });
}

#[glib::object_subclass]
impl ObjectSubclass for Imp {
    const NAME: &'static str = "TestDecryptor";
    type Type = Decryptor;
    type ParentType = gst_base::BaseTransform;
}

impl ObjectImpl for Imp {}
impl GstObjectImpl for Imp {}

fn encrypted_caps() -> gst::Caps {
    let caps = gst::Caps::builder("application/x-cenc");
    caps.field("protection-system", SYSTEM.to_string()).build()
}

impl ElementImpl for Imp {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> =
            LazyLock::new(|| gst::subclass::ElementMetadata::new("-", "Decryptor", "-", "-"));
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        use gst::PadDirection::{Sink, Src};
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            let clear = "video/x-h264; audio/mpeg".parse().unwrap();
            [("sink", Sink, encrypted_caps()), ("src", Src, clear)].map(|(name, way, caps)| {
                gst::PadTemplate::new(name, way, gst::PadPresence::Always, &caps).unwrap()
            })
        });
        &*TEMPLATES
    }
}

impl BaseTransformImpl for Imp {
    const MODE: BaseTransformMode = BaseTransformMode::AlwaysInPlace;
    const PASSTHROUGH_ON_SAME_CAPS: bool = false;
    const TRANSFORM_IP_ON_PASSTHROUGH: bool = false;

    fn transform_caps(
        &self,
        direction: gst::PadDirection,
        caps: &gst::Caps,
        filter: Option<&gst::Caps>,
    ) -> Option<gst::Caps> {
        let clear = |it: &gst::StructureRef| {
            let mut fields = it.to_owned();
            fields.set_name(it.get::<&str>("original-media-type").ok()?);
            fields.remove_fields(["original-media-type", "protection-system", "cipher-mode"]);
            Some(gst::Caps::from(fields))
        };
        let other = match direction {
            gst::PadDirection::Src => encrypted_caps(),
            _ => (caps.structure(0).and_then(clear)).unwrap_or_else(gst::Caps::new_any),
        };
        Some(filter.map_or(other.clone(), |it| other.intersect(it)))
    }

    fn transform_ip(
        &self,
        buffer: &mut gst::BufferRef,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let meta = buffer.meta_mut::<gst::ProtectionMeta>().unwrap();
        let info = meta.info().to_owned();
        meta.remove().unwrap();
        let bytes = |name| {
            let buffer = info.get::<gst::Buffer>(name);
            buffer.map_or(Vec::new(), |it| it.map_readable().unwrap().to_vec())
        };
        let number = |name| info.get::<u32>(name).unwrap() as u8;
        let pair = |it: &[u8]| {
            let protected = u32::from_be_bytes(it[2..].try_into().unwrap());
            Subsample::new(u16::from_be_bytes([it[0], it[1]]), protected)
        };
        let mut data = buffer.map_writable().unwrap();
        let mut sample = Sample {
            data: data.to_vec().into(),
            protection: Some(Box::new(SampleProtection {
                encryption: Arc::new(Encryption {
                    is_protected: info.get("encrypted").unwrap(),
                    pattern: (number("crypt_byte_block"), number("skip_byte_block")),
                    constant_iv: Iv::new(&bytes("iv")).unwrap(),
                    ..Encryption::default()
                }),
                is_grouped: false,
                own_iv: Iv::default(),
                subsamples: bytes("subsamples").chunks(6).map(pair).collect(),
            })),
            ..Sample::default()
        };
        assert_eq!(bytes("kid"), KEY.kid.as_bytes());
        let scheme = Scheme::named(info.get::<&str>("cipher-mode").unwrap().as_bytes());
        Cipher::new(&KEY.content_key().key).decrypt(scheme.unwrap(), &mut sample);
        data.copy_from_slice(&sample.data);
        Ok(gst::FlowSuccess::Ok)
    }
}
