from django.contrib.admin.apps import AdminConfig


class ScopedAdminConfig(AdminConfig):
    default_site = "apps.accounts.admin_site.ScopedAdminSite"
