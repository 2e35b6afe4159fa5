import email
import email.policy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparekey.core.delivery_kinds import MAILS
from sparekey.core.languages import LANGUAGES
from sparekey.mail.renderer import Renderer, TemplateContext
from sparekey.settings import Settings

TEXT = st.text(
    st.characters(exclude_categories=["Cc", "Cs"]) | st.sampled_from("<>&\"'%{}"), min_size=1, max_size=30
)


@pytest.fixture(scope="module", params=[None, "https://app.example.com/a&b"])
def renderer(request):
    return Renderer(Settings(frontend_url=request.param, site_name="A & B <sample>"))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    context=st.builds(
        TemplateContext,
        kind=st.sampled_from(MAILS),
        language=st.sampled_from(LANGUAGES),
        username=TEXT,
        email=st.just("sample@example.com"),
        token=st.from_regex(r"[A-Za-z0-9_-]{32}", fullmatch=True),
        forced=st.booleans(),
        reminder=st.booleans(),
        message=st.none() | TEXT,
        link_hours=st.none() | st.floats(0.001, 720),
        time=st.floats(1e9, 4e9),
        caveats=st.sampled_from([(), ("A sample caveat.",)]),
        code=st.none() | st.from_regex(r"[0-9]{8}", fullmatch=True),
    )
)
def test_a_cached_rendering_is_what_jinja_renders(renderer, context):
    rendered = renderer.render(context)
    sent = email.message_from_bytes(renderer.mail(context, "sample", 0).content, policy=email.policy.default)

    assert renderer.fill(context) == rendered
    parts = [sent.get_body((kind,)).get_content().replace("\r\n", "\n") for kind in ("plain", "html")]
    assert parts == [rendered.text, rendered.html]
