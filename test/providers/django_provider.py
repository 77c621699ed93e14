"""Django OAuth Toolkit as an OpenID provider: django_provider.py PORT FOLDER CLIENT_ID CLIENT_SECRET CALLBACK

FOLDER holds key.pem and gets the database. ada is in the group staff, and eve is not.
"""

import sys
from pathlib import Path

import django
from django.conf import settings
from django.core.management import call_command

port, folder, client_id, client_secret, callback = sys.argv[1:]

settings.configure(
    SECRET_KEY="a key for tests",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    USE_TZ=True,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{folder}/db"}},
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    INSTALLED_APPS=[
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
        "oauth2_provider",
    ],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "OPTIONS": {
                "loaders": [("django.template.loaders.locmem.Loader", {"registration/login.html": "{% csrf_token %}"})]
            },
        }
    ],
    OAUTH2_PROVIDER={
        "OIDC_ENABLED": True,
        "OIDC_RSA_PRIVATE_KEY": Path(folder, "key.pem").read_text(),
        "SCOPES": {"openid": "Sign in", "profile": "Name", "email": "Address"},
        "PKCE_REQUIRED": True,
        "ACCESS_TOKEN_EXPIRE_SECONDS": 600,
        "OAUTH2_VALIDATOR_CLASS": f"{__name__}.Validator",
    },
)
django.setup()

# These read the settings as they are imported.
from django.contrib.auth.models import Group, User
from django.contrib.auth.views import LoginView
from django.urls import include, path
from oauth2_provider.models import Application
from oauth2_provider.oauth2_validators import OAuth2Validator


class Validator(OAuth2Validator):
    def get_additional_claims(self, request):
        user = request.user
        return {"preferred_username": user.username, "groups": [group.name for group in user.groups.all()]}

    # From release 2 on, the toolkit otherwise drops claims that belong to no standard scope.
    oidc_claim_scope = None


urlpatterns = [
    path("accounts/login/", LoginView.as_view()),
    path("o/", include("oauth2_provider.urls", namespace="oauth2_provider")),
]

call_command("migrate", verbosity=0)
User.objects.create_user("eve", password="open sesame")
User.objects.create_user("ada", password="open sesame").groups.add(Group.objects.create(name="staff"))
Application.objects.create(
    client_id=client_id,
    client_secret=client_secret,
    redirect_uris=callback,
    client_type=Application.CLIENT_CONFIDENTIAL,
    authorization_grant_type=Application.GRANT_AUTHORIZATION_CODE,
    algorithm=Application.RS256_ALGORITHM,
    skip_authorization=True,
)
call_command("runserver", f"127.0.0.1:{port}", use_reloader=False)
