//! Colorimetry and HDR metadata in video caps.

use gst_video::{
    VideoColorMatrix, VideoColorPrimaries, VideoColorRange, VideoColorimetry,
    VideoContentLightLevel, VideoMasteringDisplayInfo,
    VideoMasteringDisplayInfoCoordinate as Coordinate, VideoTransferFunction,
};

use crate::media::{Colour, ContentLight, MasteringDisplay, VideoFormat};

pub(super) fn read(caps: &gst::CapsRef, video: &mut VideoFormat) {
    let colorimetry = caps
        .structure(0)
        .and_then(|fields| fields.get::<&str>("colorimetry").ok());
    video.colour =
        colorimetry
            .and_then(|text| text.parse().ok())
            .map(|colorimetry: VideoColorimetry| Colour {
                primaries: colorimetry.primaries().to_iso() as u16,
                transfer: colorimetry.transfer().to_iso() as u16,
                matrix: colorimetry.matrix().to_iso() as u16,
                full_range: colorimetry.range() == VideoColorRange::Range0_255,
            });
    video.mastering_display = VideoMasteringDisplayInfo::from_caps(caps).ok().map(|info| {
        let [red, green, blue] = info.display_primaries().map(|point| (point.x, point.y));
        MasteringDisplay {
            red,
            green,
            blue,
            white: (info.white_point().x, info.white_point().y),
            max_luminance: info.max_display_mastering_luminance(),
            min_luminance: info.min_display_mastering_luminance(),
        }
    });
    video.content_light = VideoContentLightLevel::from_caps(caps)
        .ok()
        .map(|level| ContentLight {
            max_content: level.max_content_light_level(),
            max_frame_average: level.max_frame_average_light_level(),
        });
}

pub(super) fn write(video: &VideoFormat, caps: &mut gst::CapsRef) {
    if let Some(colour) = video.colour {
        let colorimetry = VideoColorimetry::new(
            if colour.full_range {
                VideoColorRange::Range0_255
            } else {
                VideoColorRange::Range16_235
            },
            VideoColorMatrix::from_iso(colour.matrix.into()),
            VideoTransferFunction::from_iso(colour.transfer.into()),
            VideoColorPrimaries::from_iso(colour.primaries.into()),
        );
        caps.set("colorimetry", colorimetry.to_string());
    }
    if let Some(display) = video.mastering_display {
        let point = |(x, y)| Coordinate { x, y };
        let primaries = [display.red, display.green, display.blue].map(point);
        VideoMasteringDisplayInfo::new(
            primaries,
            point(display.white),
            display.max_luminance,
            display.min_luminance,
        )
        .add_to_caps(caps);
    }
    if let Some(light) = video.content_light {
        VideoContentLightLevel::new(light.max_content, light.max_frame_average).add_to_caps(caps);
    }
}
