//! HLS and DASH bytes in, tracks out.
