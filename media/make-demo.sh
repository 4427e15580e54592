#!/usr/bin/env bash
# Makes demo/ beside this script: 48 s in 24 segments, two H.264 renditions and
# AAC audio, with HLS and DASH over the same CMAF files.
# Needs ffmpeg (with libx264 and fontconfig), perl and the DejaVu fonts.
set -euo pipefail

readonly segments=24 seconds=2 fps=25
readonly duration=$((segments * seconds))
readonly tracks=(360p 180p audio)

here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/demo/{0,1,2}
cd "$work/demo"

# text WORDS SIZE X Y OPACITY
text() {
    echo "drawtext=font='DejaVu Sans':text='$1':fontsize=$2:x=$3:y=$4:fontcolor=white@$5"
}

picture="gradients=s=640x360:r=$fps:d=$duration:n=3:c0=0x1e1b4b:c1=0x1d4ed8:c2=0x0d9488"
picture+=":x0=0:y0=0:x1=639:y1=359:speed=0.004"
picture+=",$(text SEGMENT 20 '(w-tw)/2' 70 0.7)"
picture+=",$(text "%{eif\:t/$seconds\:d}" 190 '(w-tw)/2' '250-max_glyph_a' 1)"
picture+=",$(text stripecast 18 32 24 0.7),format=yuv420p"
for ((i = 0; i < segments; i++)); do
    box="drawbox=x=$((34 + 24 * i)):y=300:w=20:h=8:t=fill"
    picture+=",$box:c=white@0.2,$box:c=0xfbbf24:enable='gte(t,$((i * seconds)))'"
done
picture+=",split[large][small];[large]$(text 360p 18 w-tw-32 24 0.7)[360p]"
picture+=";[small]$(text 180p 18 w-tw-32 24 0.7),scale=320:180[180p]"

# One soft note a segment, up a pentatonic scale, so that a skipped one is heard.
pitch="262*pow(2,floor(mod(floor(t/$seconds),5)*2.4)/12)"
since="mod(t,$seconds)"
sound="aevalsrc='0.15*sin(2*PI*$pitch*$since)*exp(-3*$since)*min(1,80*$since)'"
sound+=":s=48000:d=${duration}[audio]"

# shellcheck disable=SC2016 # $Number$ and the like are DASH's, not the shell's.
ffmpeg -nostdin -loglevel error -filter_complex "$picture;$sound" \
    -map '[360p]' -map '[180p]' -map '[audio]' \
    -c:v libx264 -profile:v main -g $((fps * seconds)) -sc_threshold 0 -bf 0 \
    -b:v:0 250k -b:v:1 80k -c:a aac -b:a 48k -fflags +bitexact \
    -f dash -seg_duration $seconds -hls_playlist 1 \
    -adaptation_sets 'id=0,streams=v id=1,streams=a' \
    -init_seg_name '$RepresentationID$/init.mp4' \
    -media_seg_name '$RepresentationID$/$Number$.m4s' manifest.mpd

# ffmpeg numbers its tracks, and counts segments from 1. Name the tracks, and
# count from 0 as the picture does.
for id in "${!tracks[@]}"; do
    track=${tracks[id]}
    mv "$id" "$track"
    mv "media_$id.m3u8" "$track.m3u8"
    for ((i = 0; i < segments; i++)); do
        mv "$track/$((i + 1)).m4s" "$track/$i.m4s"
    done
    if [[ -e $track/$((segments + 1)).m4s ]]; then
        echo "$track has more than $segments segments" >&2
        exit 1
    fi
    perl -i -pe "s{^$id/(\d+)}{'$track/' . (\$1 - 1)}e; s{\"$id/}{\"$track/};
        s{(MEDIA-SEQUENCE):1}{\$1:0}; s{^#EXT-X-PROGRAM-DATE-TIME.*\n}{}" "$track.m3u8"
    perl -i -pe "s{media_$id\.}{$track.}; s{(Representation id=)\"$id\"}{\$1\"$track\"};
        s{startNumber=\"1\"}{startNumber=\"0\"}" master.m3u8 manifest.mpd
done

rm -rf "$here/demo"
mv "$work/demo" "$here/demo"
