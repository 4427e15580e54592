//! Turning the language codes in video files into the tags that manifests use.

/// One word for each common language: its two-letter ISO 639-1 code, its three-letter ISO 639-2
/// codes and its English name, with colons between them.
const CODES: &str = "\
    ar:ara:arabic bg:bul:bulgarian bn:ben:bengali ca:cat:catalan cs:ces:cze:czech cy:cym:wel:welsh \
    da:dan:danish de:deu:ger:german el:ell:gre:greek en:eng:english es:spa:spanish et:est:estonian \
    eu:eus:baq:basque fa:fas:per:persian fi:fin:finnish fr:fra:fre:french ga:gle:irish \
    gl:glg:galician he:heb:hebrew hi:hin:hindi hr:hrv:croatian hu:hun:hungarian \
    hy:hye:arm:armenian id:ind:indonesian is:isl:ice:icelandic it:ita:italian ja:jpn:japanese \
    ka:kat:geo:georgian kn:kan:kannada ko:kor:korean lt:lit:lithuanian lv:lav:latvian \
    mk:mkd:mac:macedonian ml:mal:malayalam mr:mar:marathi ms:msa:may:malay my:mya:bur:burmese \
    nb:nob nl:nld:dut:dutch nn:nno no:nor:norwegian pa:pan:punjabi pl:pol:polish pt:por:portuguese \
    ro:ron:rum:romanian ru:rus:russian sk:slk:slo:slovak sl:slv:slovenian sq:sqi:alb:albanian \
    sr:srp:serbian sv:swe:swedish sw:swa:swahili ta:tam:tamil te:tel:telugu th:tha:thai \
    tl:tgl:tagalog tr:tur:turkish uk:ukr:ukrainian ur:urd:urdu vi:vie:vietnamese \
    zh:zho:chi:chinese";

/// Filipino and Cantonese, which are common and have no two-letter code.
const CODES_WITH_NO_SHORT_FORM: [&str; 2] = ["fil", "yue"];

/// The longest tag that RFC 5646 §4.4.1 asks readers to allow for.
const MAX_TAG_BYTES: usize = 35;

/// `code` as an RFC 5646 tag, in its two-letter form if it has one (§2.2.1). `None` if `code` is
/// malformed or is `und`, for "undetermined". The result is safe in a path, in XML and in a playlist.
pub fn tag(code: &str) -> Option<String> {
    let code = code.trim().to_ascii_lowercase();
    let (language, rest) = code.split_at(code.find('-').unwrap_or(code.len()));
    let is_tag = matches!(language.len(), 2 | 3)
        && code.len() <= MAX_TAG_BYTES
        && code.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    if !is_tag || language == "und" {
        return None;
    }

    let language = two_letter_code(language).unwrap_or(language);
    Some(format!("{language}{rest}"))
}

/// The tag for a word of a file's name, such as `en`, `pt_BR` or `German`. Most words of three letters
/// are not languages, so only the common ones count.
pub fn named_by(word: &str) -> Option<String> {
    let word = word.trim().to_ascii_lowercase().replace('_', "-");
    let (language, rest) = word.split_at(word.find('-').unwrap_or(word.len()));
    let language = two_letter_code(language).unwrap_or(language);
    let is_code = language.len() == 2 && language.bytes().all(|byte| byte.is_ascii_alphabetic());
    if !is_code && !CODES_WITH_NO_SHORT_FORM.contains(&language) {
        return None;
    }
    tag(&format!("{language}{rest}"))
}

fn two_letter_code(language: &str) -> Option<&'static str> {
    let codes = CODES.split(' ').find(|codes| codes.split(':').any(|code| code == language))?;
    Some(&codes[..2])
}

#[test]
fn tags_are_short_and_plain() {
    for (code, expected) in [("ger", "de"), ("DEU", "de"), ("por-BR", "pt-br"), ("yue", "yue")] {
        assert_eq!(tag(code).as_deref(), Some(expected));
    }
    for code in ["", "und", "English", "en-\"/>", "../"] {
        assert_eq!(tag(code), None);
    }
}
